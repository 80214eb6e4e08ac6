import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import { Scheduler, type ScheduleRules } from './scheduler.js'
import { Single } from './single.js'

/** Makes the units of a batch, and the scheduler that will run them. */
export function schedule (calls: readonly Call[], context: BatchContext, rules: ScheduleRules): Scheduler {
  return new Scheduler(context, rules, (stage) => calls.map((call) => new Single(call, stage)))
}
