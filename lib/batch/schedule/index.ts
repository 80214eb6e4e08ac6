import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import { FanOut } from './fan-out.js'
import { Scheduler, type ScheduleRules } from './scheduler.js'
import { Single } from './single.js'
import type { Stage, Unit } from './unit.js'

/** Makes the units of a batch, and the scheduler that will run them. */
export function schedule (calls: readonly Call[], context: BatchContext, rules: ScheduleRules): Scheduler {
  return new Scheduler(context, rules, (stage) => calls.map((call) => unitOf(call, stage)))
}

function unitOf (call: Call, stage: Stage): Unit {
  return call.spec.each === undefined ? new Single(call, stage) : new FanOut(call, stage)
}
