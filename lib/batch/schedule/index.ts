import type { BatchOptions } from '../../../types/options.js'
import { notSupported } from '../../errors.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import { Group, type GroupRules } from './group.js'
import { Scheduler, type ScheduleRules } from './scheduler.js'
import { unitOf } from './single-or-fan-out.js'
import type { Stage, Unit } from './unit.js'

export interface BatchRules extends ScheduleRules, Pick<GroupRules, 'patience'> {
  readonly transaction: BatchOptions['transaction']
  /** What the format calls a group. */
  readonly groupField: string
}

/** Makes the units of a batch, and the scheduler that will run them. */
export function schedule (calls: readonly Call[], context: BatchContext, rules: BatchRules): Scheduler {
  return new Scheduler(context, rules, (stage) => unitsOf(calls, stage, rules))
}

/** In request order, where a group stands at its first call. */
function unitsOf (calls: readonly Call[], stage: Stage, { transaction, patience, groupField }: BatchRules): Unit[] {
  const groupRules = transaction && { transaction, patience, last: Promise.resolve() }
  const groups = new Set<readonly Call[]>()
  const units: Unit[] = []
  for (const call of calls) {
    if (call.group === undefined) {
      units.push(unitOf(call, stage))
    } else if (groupRules === undefined) {
      const { spec: { name } } = call.group[call.group.length - 1]
      throw notSupported(name, groupField, 'is shared by several requests. Without the "transaction" option, ' +
        'this server cannot undo one when another fails. Send them on their own')
    } else if (!groups.has(call.group)) {
      groups.add(call.group)
      units.push(new Group(call.group, stage, groupRules))
    }
  }
  return units
}
