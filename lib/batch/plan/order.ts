import { invalidCallError, invalidDependencyError, quote } from '../../errors/index.js'
import { listPointers, type Call } from '../call.js'
import { topologicalSort } from './topological-sort.js'
import { formatPointer, type Pointer } from '../references/template.js'

/** A call while it is being linked to the others. */
interface Draft extends Pick<Call, 'spec' | 'request'> {
  rank: number
  isReferenced: boolean
  group: Draft[] | undefined
  readonly dependencies: Draft[]
  readonly dependants: Draft[]
}

const LONGEST_CYCLE_SHOWN = 10

/** Connects each call to those it depends on, and ranks them all. Refuses unknown names and cycles. */
export function orderCalls (checked: ReadonlyArray<Pick<Call, 'spec' | 'request'>>): Call[] {
  const calls = checked.map(({ spec, request }, index): Draft =>
    ({ spec, request, rank: index + 1, isReferenced: false, group: undefined, dependencies: [], dependants: [] }))
  linkCalls(calls)
  if (calls.some(({ dependencies }) => dependencies.length > 0)) {
    rank(topologicalSort(calls, dependenciesOf, callCycle))
  }
  if (calls.some(({ spec }) => spec.group !== undefined)) rank(withGroupsTogether(calls))
  return calls
}

const dependenciesOf = (call: Draft): Draft[] => call.dependencies

function rank (calls: readonly Draft[]): void {
  calls.forEach((call, index) => { call.rank = index + 1 })
}

/** A group starts as one, so it stands where its first call does, and after all that any of its calls depends on. */
function withGroupsTogether (calls: readonly Draft[]): Draft[] {
  const unitOf = new Map<Draft, Draft[]>()
  const units = Array.from(groupBy(calls, (call) => call.spec.group ?? call), ([key, members]) => {
    const within = (call: Draft): Draft[] => call.dependencies.filter(({ spec }) => spec.group === key)
    const unit = topologicalSort(members, within, callCycle)
    const isGroup = typeof key === 'string' && (unit.length > 1 || unit[0].spec.each !== undefined)
    for (const call of unit) {
      unitOf.set(call, unit)
      if (isGroup) call.group = unit
    }
    return unit
  })
  const outside = (unit: Draft[]): Draft[][] =>
    unit.flatMap(dependenciesOf).map((call) => unitOf.get(call) as Draft[]).filter((other) => other !== unit)
  return topologicalSort(units, outside, groupCycle).flat()
}

function linkCalls (calls: readonly Draft[]): void {
  let byName: Map<string, Draft[]> | undefined
  const link = (call: Draft, name: string): Draft => {
    const named = (byName ??= groupBy(calls, ({ spec }) => spec.name)).get(name) ?? []
    if (named.length !== 1) {
      const problem = named.length === 0
        ? 'no call has that name. Add it, or correct the name'
        : 'several calls have that name. Rename one'
      throw invalidDependencyError(call.spec.name, `depends on ${quote(name)}, but ${problem}`)
    }
    const [dependency] = named
    // Links are made one call at a time, so a repeated one is the last in the list.
    if (dependency.dependants.at(-1) !== call) {
      dependency.dependants.push(call)
      call.dependencies.push(dependency)
    }
    return dependency
  }

  const refer = (call: Draft, field: string, pointer: Pointer): void => {
    const source = link(call, pointer.from)
    source.isReferenced = true
    const problem = partProblem(source, pointer)
    if (problem !== undefined) throw invalidCallError(call.spec.name, field, `has ${quote(formatPointer(pointer))}, but ${problem}`)
  }

  for (const call of calls) {
    const { spec } = call
    for (const name of spec.dependsOn ?? []) link(call, name)
    if (spec.each !== undefined) refer(call, 'each', spec.each)
    if (call.request === undefined) for (const pointer of listPointers(spec)) refer(call, 'use', pointer)
  }
}

/** A fan-out has `results` where any other call has `headers` and `body`. */
function partProblem ({ spec }: Draft, { from, path: [part] }: Pointer): string | undefined {
  if (part === 'status' || (part === 'results') === (spec.each !== undefined)) return
  return part === 'results'
    ? `that call has no "each", and so no results. Point into ${quote(`/${from}/body`)}`
    : `that call is a fan-out. Point into ${quote(`/${from}/results`)}`
}

function groupBy<Item, Key> (items: readonly Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>()
  for (const item of items) {
    const group = groups.get(keyOf(item))
    if (group === undefined) groups.set(keyOf(item), [item])
    else group.push(item)
  }
  return groups
}

function callCycle (cycle: Draft[]): Error {
  return cycleError(cycle[0], cycle.map(({ spec }) => quote(spec.name)))
}

function groupCycle (cycle: Draft[][]): Error {
  const names = cycle.map(([{ spec, group }]) =>
    group === undefined ? quote(spec.name) : `group ${quote(spec.group as string)}`
  )
  return cycleError(cycle[0][0], names)
}

function cycleError (call: Draft, names: string[]): Error {
  const shown = names.length > LONGEST_CYCLE_SHOWN ? [...names.slice(0, LONGEST_CYCLE_SHOWN), '...'] : names
  const cycle = [...shown, names[0]].join(' -> ')
  return invalidDependencyError(call.spec.name, `depends on itself: ${cycle}. Remove one of these dependencies`)
}
