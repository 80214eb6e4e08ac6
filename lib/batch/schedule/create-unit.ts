import type { Call } from '../call.js'
import { FanOut } from './fan-out.js'
import { Single } from './single.js'
import type { SchedulerHandle, Unit } from './unit.js'

/** The unit of one call, in a group or outside. */
export function createUnit (call: Call, stage: SchedulerHandle): Unit {
  return call.spec.each === undefined ? new Single(call, stage) : new FanOut(call, stage)
}
