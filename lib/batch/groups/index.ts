import type { FastifyInstance } from 'fastify'
import type { BatchGroupOptions } from '../../../types/groups.js'
import { notSupportedError } from '../../errors/index.js'
import type { Call } from '../call.js'
import { createUnit } from '../schedule/create-unit.js'
import type { SchedulerHandle, Unit } from '../schedule/unit.js'
import { Group, type GroupRules } from './group.js'

/** What all groups of one registration of the plugin share. */
export type GroupRunner = Omit<GroupRules, 'last'>

export function createGroupRunner (
  _scope: FastifyInstance,
  { transaction, timeout }: BatchGroupOptions & { readonly timeout: number }
): GroupRunner | undefined {
  return transaction && { transaction, handlerGraceMs: timeout }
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
  const rules = runner && { ...runner, last: Promise.resolve() }
  const groups = new Set<readonly Call[]>()
  const units: Unit[] = []
  for (const call of calls) {
    if (call.group === undefined) {
      units.push(createUnit(call, scheduler))
    } else if (rules === undefined) {
      const { spec: { name } } = call.group[call.group.length - 1]
      throw notSupportedError(name, groupField, 'is shared by several requests. Without the "transaction" option, ' +
        'this server cannot undo one when another fails. Send them on their own')
    } else if (!groups.has(call.group)) {
      groups.add(call.group)
      units.push(new Group(call.group, scheduler, rules))
    }
  }
  return units
}
