import { invalidDependencyError, quote } from '../../errors/index.js'
import { groupBy } from './group-by.js'
import type { PlannedCall } from './planned-call.js'
import { topologicalSort } from './topological-sort.js'

const MAX_CYCLE_NAMES_SHOWN = 10

/** Ranks sibling calls, and the calls in their rows, so that each comes after its dependencies. It refuses a cycle. */
export function orderCalls (calls: readonly PlannedCall[]): void {
  if (calls.some(({ dependencies }) => dependencies.length > 0)) {
    assignRanks(topologicalSort(calls, getDependencies, callCycleError))
  }
  if (calls.some(({ spec }) => spec.group !== undefined)) assignRanks(formGroups(calls))

  for (const { row } of calls) {
    if (row?.byName === undefined) continue
    orderCalls(row.calls)
    row.calls.sort((a, b) => a.rank - b.rank)
  }
}

const getDependencies = (call: PlannedCall): PlannedCall[] => call.dependencies

function assignRanks (calls: readonly PlannedCall[]): void {
  calls.forEach((call, index) => { call.rank = index + 1 })
}

/**
 * Gives each call its group, and returns the calls in an order that keeps each group together. A group starts as one
 * unit, so it stands where its first call does, and after everything that any of its calls depends on.
 */
function formGroups (calls: readonly PlannedCall[]): PlannedCall[] {
  const unitByCall = new Map<PlannedCall, PlannedCall[]>()
  const units = Array.from(groupBy(calls, (call) => call.spec.group ?? call), ([key, members]) => {
    const listInnerDependencies = (call: PlannedCall): PlannedCall[] =>
      call.dependencies.filter(({ spec }) => spec.group === key)
    const unit = topologicalSort(members, listInnerDependencies, callCycleError)
    const isGroup = typeof key === 'string' && (unit.length > 1 || unit[0].spec.each !== undefined)
    for (const call of unit) {
      unitByCall.set(call, unit)
      if (isGroup) call.group = unit
    }
    return unit
  })
  const listOuterDependencies = (unit: PlannedCall[]): PlannedCall[][] => unit
    .flatMap(getDependencies)
    .map((call) => unitByCall.get(call) as PlannedCall[])
    .filter((other) => other !== unit)
  return topologicalSort(units, listOuterDependencies, groupCycleError).flat()
}

function callCycleError (cycle: PlannedCall[]): Error {
  return cycleError(cycle.map((call) => [call]), cycle.map(({ spec }) => quote(spec.name)))
}

function groupCycleError (cycle: PlannedCall[][]): Error {
  const names = cycle.map(([{ spec, group }]) =>
    group === undefined ? quote(spec.name) : `group ${quote(spec.group as string)}`)
  return cycleError(cycle, names)
}

function cycleError ([first, second = first]: PlannedCall[][], names: string[]): Error {
  const shown = names.length > MAX_CYCLE_NAMES_SHOWN ? [...names.slice(0, MAX_CYCLE_NAMES_SHOWN), '...'] : names
  const next = new Set(second)
  const [{ call, field }] = first.flatMap(({ links, dependencies }) =>
    links.filter((_, index) => next.has(dependencies[index])))
  const problem = `depends on itself: ${[...shown, names[0]].join(' -> ')}. ` +
    `Remove one of these dependencies, such as the one in ${quote(field)} of ${quote(call.spec.name)}`
  return invalidDependencyError(first[0].spec.name, problem, field)
}
