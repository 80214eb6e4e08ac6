import type { BatchGroupOptions } from '../../../types/groups.js'
import { notSupportedError } from '../../errors/index.js'
import type { Call } from '../call.js'
import { createUnit } from '../schedule/create-unit.js'
import type { SchedulerHandle, Unit } from '../schedule/unit.js'
import { Group, type GroupRules } from './group.js'
import { Semaphore } from './semaphore.js'

/** What all groups of one registration of the plugin share. */
export type GroupRunner = Omit<GroupRules, 'batchTurn'>

/** An adapter knows the size of its pool, and enters the default of `maxGroups` for its hook here. */
export const defaultMaxGroups = new WeakMap<object, number>()

export function createGroupRunner (
  { transaction, maxGroups, timeout }: BatchGroupOptions & { readonly timeout: number }
): GroupRunner | undefined {
  if (transaction === undefined) return undefined
  const openTransactions = new Semaphore(maxGroups ?? defaultMaxGroups.get(transaction) ?? Infinity)
  return { transaction, handlerGraceMs: timeout, openTransactions }
}

/**
 * Builds the units of a batch in request order, where a group takes the place of its first call.
 * `groupField` is the name that the batch's format has for a group.
 */
export function createUnits (
  calls: readonly Call[],
  scheduler: SchedulerHandle,
  runner: GroupRunner | undefined,
  groupField: string
): Unit[] {
  if (runner === undefined) {
    refuseGroups(calls, groupField)
    return calls.map((call) => createUnit(call, scheduler))
  }

  const rules = { ...runner, batchTurn: new Semaphore(1) }
  const seenGroups = new Set<string>()
  const units: Unit[] = []
  for (const call of calls) {
    const groupName = call.spec.group
    if (groupName === undefined) {
      units.push(createUnit(call, scheduler))
    } else if (!seenGroups.has(groupName)) {
      seenGroups.add(groupName)
      units.push(new Group(call.group ?? [call], scheduler, rules))
    }
  }
  return units
}

/** Without the hook, only a group of one call can run, because no other call of it would have to be undone. */
function refuseGroups (calls: readonly Call[], groupField: string): void {
  const group = calls.find((call) => call.group !== undefined)?.group
  if (group === undefined) return
  const problem = 'is shared by several requests. Without the "transaction" option, ' +
    'this server cannot undo one when another fails. Send them on their own'
  throw notSupportedError(group[group.length - 1].spec.name, groupField, problem)
}
