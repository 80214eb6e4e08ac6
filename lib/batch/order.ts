import { invalidDependency, quote } from '../errors.js'
import { referencesIn, type Call } from './call.js'

const LONGEST_CYCLE_SHOWN = 10

/** Connects each call to those it depends on, and ranks them all. Refuses unknown names and cycles. */
export function orderCalls (calls: readonly Call[]): void {
  let byName: Map<string, Call[]> | undefined
  const find = (name: string, asker: Call): Call => {
    const named = (byName ??= groupByName(calls)).get(name) ?? []
    if (named.length === 1) return named[0]
    const problem = named.length === 0 ? 'no call has that name. Add it, or correct the name' : 'several calls have that name. Rename one'
    throw invalidDependency(asker.spec.name, `depends on ${quote(name)}, but ${problem}`)
  }

  for (const call of calls) {
    const link = (dependency: Call): Call => {
      // Links are made one call at a time, so a repeated one is the last in the list.
      if (dependency.dependants.at(-1) !== call) {
        dependency.dependants.push(call)
        call.blockers = call.dependencies.push(dependency)
      }
      return dependency
    }
    for (const name of call.spec.dependsOn ?? []) link(find(name, call))
    for (const { from } of referencesIn(call.spec)) link(find(from, call)).referredTo = true
  }

  if (byName === undefined) calls.forEach((call, index) => { call.rank = index + 1 })
  else rankAfterDependencies(calls)
}

function groupByName (calls: readonly Call[]): Map<string, Call[]> {
  const byName = new Map<string, Call[]>()
  for (const call of calls) {
    const named = byName.get(call.spec.name)
    if (named === undefined) byName.set(call.spec.name, [call])
    else named.push(call)
  }
  return byName
}

/** A depth-first walk on a stack of its own, so that no length of chain overflows the real one. */
function rankAfterDependencies (calls: readonly Call[]): void {
  const entered = new Set<Call>()
  const trail: Array<{ call: Call, next: number }> = []
  let rank = 0
  const enter = (call: Call): void => {
    if (call.rank > 0) return
    if (entered.has(call)) throw cycleError(call, trail.map((step) => step.call))
    entered.add(call)
    trail.push({ call, next: 0 })
  }

  for (const start of calls) {
    enter(start)
    while (trail.length > 0) {
      const step = trail[trail.length - 1]
      if (step.next < step.call.dependencies.length) {
        enter(step.call.dependencies[step.next++])
      } else {
        step.call.rank = ++rank
        trail.pop()
      }
    }
  }
}

function cycleError (call: Call, trail: Call[]): Error {
  const names = trail.slice(trail.indexOf(call)).map(({ spec }) => quote(spec.name))
  const shown = names.length > LONGEST_CYCLE_SHOWN ? [...names.slice(0, LONGEST_CYCLE_SHOWN), '...'] : names
  return invalidDependency(call.spec.name, `depends on itself: ${[...shown, names[0]].join(' -> ')}. Remove one of these dependencies`)
}
