// Finds the pointer by which the server reaches a pending value, or throws if there is none.

import type { BatchCondition } from '../../types/wire.js'
import type { Layout } from './layout.mjs'
import { fail, NOT_A_VALUE } from './misuse.mjs'
import { createPending, getAtPath, getRef } from './pending.mjs'
import { formatPointer, holds, isWholeCall } from './plan.mjs'
import type { Item, Loop, ValueRef, Step } from './plan.mjs'

export interface Location {
  readonly start: Step | Item
  readonly path: readonly string[]
  /** The path has a `*`, which collects one value from each element of an array. */
  readonly isPlucked?: boolean
}

/** A reference into the array that a loop gives. Each element of that array has the form of `shape`. */
interface MappedRef {
  readonly loop: Loop
  readonly shape: unknown
  readonly path: readonly string[]
}

const NOT_A_RESULT = 'A call can take only values from results. Make it inside the api.when or api.each of this value'
const NOT_PLUCKED = 'A call can take the result of api.each only if its function returns one member of the item ' +
  'or of a call. Else make the call inside that api.each'

/** One locator serves one step, because it collects the conditions under which that step's values exist. */
export class Locator {
  /** A step that reads a member of the result of `api.when` runs only if that condition holds. */
  readonly guards: ValueRef[] = []

  constructor (private readonly layout: Layout) {}

  format ({ start, path }: Location): string {
    const name = start.kind === 'item' ? this.layout.getItemName(start.scope) : this.layout.getName(start)
    const pointer = formatPointer([name, ...path])
    const isInRow = start.scope !== undefined && (start.kind === 'item' || !this.layout.isFlat(start))
    return isInRow ? pointer.slice(1) : pointer
  }

  locate (given: ValueRef): Location {
    const ref = this.#enterBranches(given)
    const { source, path } = ref
    const mapped = this.#findMapped(ref)
    if (mapped) return this.#locateInMapped(mapped)
    if (source.kind === 'item') return this.#locateInItem(source, path)
    if (source.kind !== 'call' && source.kind !== 'fan-out') fail('Pass api.is and api.not to api.when, or return them')

    if (path.length === 0) fail(NOT_A_VALUE)
    const members = source.kind === 'call' ? ['status', 'headers', 'body'] : ['status', 'results']
    if (!members.includes(path[0])) {
      fail(`The server cannot read "${path[0]}" of a call. Write after: [call] for any 2xx, or test call.status`)
    }
    if (source.kind === 'call') return { start: source, path }
    return { start: this.layout.isFlat(source.loop) ? source.call : source.loop, path }
  }

  /** Locates the array that the server goes over for a loop. */
  locateList (loop: Loop): Location {
    const list = this.#enterBranches(loop.list, true)
    const mapped = this.#findMapped(list)
    if (mapped?.path.length === 0) return this.#locateElements(mapped.loop)
    const location = this.locate(list)
    return location.isPlucked ? fail(NOT_PLUCKED) : location
  }

  /** Writes a condition as a list, in which the guards of its value come first. */
  writeCondition (ref: ValueRef): BatchCondition[] {
    const { source, path } = ref
    if (source.kind === 'branch') {
      const content = getAtPath(source.shape, path)
      const inner = getRef(content)
      if (!inner && !holds(content)) fail('This condition can never hold. Return a value from its api.when')
      const isTested = inner !== undefined && !isWholeCall(inner)
      return [...this.writeCondition(source.condition), ...isTested ? this.writeCondition(inner) : []]
    }
    const locator = new Locator(this.layout)
    const test = locator.#writeTest(ref)
    return [...locator.guards.flatMap((guard) => this.writeCondition(guard)), test]
  }

  #writeTest (given: ValueRef): BatchCondition {
    const ref = this.#enterBranches(given)
    const { source, path } = ref
    if (source.kind === 'negation' && path.length === 0) return { not: this.#writeTest(source.operand) }
    if (source.kind !== 'comparison' || path.length > 0) return this.#pointToOperand(ref)
    return { value: this.#pointToOperand(source.operand), is: source.literal }
  }

  /** Whatever the shape of a loop's result, its length is that of the array that it was made from. */
  #pointToOperand (given: ValueRef): string {
    const ref = this.#enterBranches(given)
    const mapped = this.#findMapped(ref)
    if (!mapped || !['', 'length'].includes(mapped.path.join())) return this.format(this.locate(ref))
    return this.format(this.#locateElements(mapped.loop)) + formatPointer(mapped.path)
  }

  /**
   * With `await`, code that reads a member of `undefined`, or loops over it, never makes its call. A guard has the
   * same effect. Code that passes `undefined` on does make its call, and the server has no way to do that.
   */
  #enterBranches (ref: ValueRef, isList = false): ValueRef {
    const { source, path } = ref
    if (source.kind !== 'branch') return ref
    if (path.length === 0 && !isList) {
      fail('The result of api.when may be undefined, so it cannot be passed on. Use it inside api.when(result, fn)')
    }
    this.guards.push(source.condition)
    return this.#enterBranches(getRef(getAtPath(source.shape, path)) ?? fail(NOT_A_RESULT), isList)
  }

  #findMapped ({ source, path }: ValueRef): MappedRef | undefined {
    if (source.kind === 'loop') return { loop: source, shape: source.shape, path }
    if (source.kind !== 'fan-out' || path[0] !== 'results' || this.layout.isFlat(source.loop)) return
    if (source.call.scope !== source.loop) fail(NOT_PLUCKED)
    return { loop: source.loop, shape: createPending({ source: source.call, path: [] }), path: path.slice(1) }
  }

  /** Locates an array that has one element for each item of a loop. */
  #locateElements (loop: Loop): Location {
    return loop.steps.length > 0 ? { start: loop, path: ['rows'] } : this.locateList(loop)
  }

  #locateInMapped (mapped: MappedRef): Location {
    const [index = '*', ...rest] = mapped.path
    if (mapped.path.length > 0 && !/^\d+$/.test(index)) fail(`A call cannot take "${index}" of the result of api.each`)
    const member = this.#locateMember(mapped, rest)
    const array = member.start.kind === 'item' ? this.locateList(mapped.loop) : this.#locateElements(mapped.loop)
    return { ...array, path: [...array.path, index, ...member.path], isPlucked: index === '*' || member.isPlucked }
  }

  /** A loop over the result of another goes over that one's rows, or over its list if it has no calls. */
  #locateInItem (item: Item, path: readonly string[]): Location {
    const mapped = this.#findMapped(new Locator(this.layout).#enterBranches(item.scope.list, true))
    if (mapped?.path.length !== 0) return { start: item, path }
    const member = this.#locateMember(mapped, path)
    if (member.start.kind === 'item' && mapped.loop.steps.length > 0) fail(NOT_PLUCKED)
    return { ...member, start: item }
  }

  /** Locates a member of one element. The returned path starts at the loop's item, or else at its row. */
  #locateMember ({ loop, shape }: MappedRef, path: readonly string[]): Location {
    const locator = new Locator(this.layout)
    const member = locator.locate(getRef(getAtPath(shape, path)) ?? fail(NOT_PLUCKED))
    const { start } = member
    if (start.scope !== loop || locator.guards.length > 0) fail(NOT_PLUCKED)
    return start.kind === 'item' ? member : { ...member, path: [this.layout.getName(start), ...member.path] }
  }
}
