import type { Call } from '../call.js'
import { FanOut } from './fan-out.js'
import { SingleCall } from './single-call.js'
import type { Scope, Unit } from './unit.js'

/** Builds the unit of one call, whether that call is top-level, in a group or in a row. */
export function createUnit (call: Call, scope: Scope): Unit {
  return call.row === undefined ? new SingleCall(call, scope) : new FanOut(call, scope, createUnit)
}
