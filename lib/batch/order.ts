import { invalidCall, invalidDependency, quote } from '../errors.js'
import { pointersIn, type Call } from './call.js'
import { spell, type Pointer } from './template.js'

/** A call while it is being linked to the others. */
interface Draft extends Pick<Call, 'spec' | 'request'> {
  rank: number
  referredTo: boolean
  readonly dependencies: Draft[]
  readonly dependants: Draft[]
}

const LONGEST_CYCLE_SHOWN = 10

/** Connects each call to those it depends on, and ranks them all. Refuses unknown names and cycles. */
export function orderCalls (checked: ReadonlyArray<Pick<Call, 'spec' | 'request'>>): Call[] {
  const calls = checked.map(({ spec, request }, index): Draft =>
    ({ spec, request, rank: index + 1, referredTo: false, dependencies: [], dependants: [] }))
  linkCalls(calls)
  if (calls.some(({ dependencies }) => dependencies.length > 0)) {
    afterDependencies(calls, (call) => call.dependencies, callCycle).forEach((call, index) => { call.rank = index + 1 })
  }
  return calls
}

function linkCalls (calls: readonly Draft[]): void {
  let byName: Map<string, Draft[]> | undefined
  const link = (call: Draft, name: string): Draft => {
    const named = (byName ??= groupBy(calls, ({ spec }) => spec.name)).get(name) ?? []
    if (named.length !== 1) {
      const problem = named.length === 0
        ? 'no call has that name. Add it, or correct the name'
        : 'several calls have that name. Rename one'
      throw invalidDependency(call.spec.name, `depends on ${quote(name)}, but ${problem}`)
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
    source.referredTo = true
    const problem = partProblem(source, pointer)
    if (problem !== undefined) throw invalidCall(call.spec.name, field, `has ${quote(spell(pointer))}, but ${problem}`)
  }

  for (const call of calls) {
    const { spec } = call
    for (const name of spec.dependsOn ?? []) link(call, name)
    if (spec.each !== undefined) refer(call, 'each', spec.each)
    if (call.request === undefined) for (const pointer of pointersIn(spec)) refer(call, 'use', pointer)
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

/** A depth-first walk on a stack of its own, so that no length of chain overflows the real one. */
function afterDependencies<Node> (
  nodes: readonly Node[],
  dependenciesOf: (node: Node) => readonly Node[],
  cycleError: (cycle: Node[]) => Error
): Node[] {
  const sorted = new Set<Node>()
  const entered = new Set<Node>()
  const trail: Array<{ node: Node, left: Iterator<Node> }> = []
  const enter = (node: Node): void => {
    if (sorted.has(node)) return
    if (entered.has(node)) {
      const path = trail.map((step) => step.node)
      throw cycleError(path.slice(path.indexOf(node)))
    }
    entered.add(node)
    trail.push({ node, left: dependenciesOf(node).values() })
  }

  for (const start of nodes) {
    enter(start)
    while (trail.length > 0) {
      const { node, left } = trail[trail.length - 1]
      const next = left.next()
      if (next.done === true) {
        sorted.add(node)
        trail.pop()
      } else {
        enter(next.value)
      }
    }
  }
  return [...sorted]
}

function callCycle (cycle: Draft[]): Error {
  return cycleError(cycle[0], cycle.map(({ spec }) => quote(spec.name)))
}

function cycleError (call: Draft, names: string[]): Error {
  const shown = names.length > LONGEST_CYCLE_SHOWN ? [...names.slice(0, LONGEST_CYCLE_SHOWN), '...'] : names
  const cycle = [...shown, names[0]].join(' -> ')
  return invalidDependency(call.spec.name, `depends on itself: ${cycle}. Remove one of these dependencies`)
}
