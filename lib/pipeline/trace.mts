// Works out which parts of which results the client needs in order to fill in a shape. That gives each call its
// `select`, and tells `run.stream` what a key has to wait for.

import { getRef, isContainer, readOwn } from './pending.mjs'
import { extendRef, formatPointer } from './plan.mjs'
import type { Call, Loop, ValueRef, Step } from './plan.mjs'

export interface Read {
  readonly call: Call
  readonly path: readonly string[]
  /** The value is only tested by a condition, so the content of an array or object is not needed. */
  readonly isTest: boolean
}

export class Trace {
  readonly steps = new Set<Step>()
  readonly reads: Read[] = []
  readonly #loopsWithReadItems = new Set<Loop>()

  addShape (shape: unknown, path: readonly string[] = [], isTest = false): this {
    const ref = getRef(shape)
    if (ref) return this.addRef(extendRef(ref, path), isTest)
    if (!isContainer(shape)) return this
    const [key = '*', ...rest] = path
    const members = key === '*' ? Object.values(shape) : [readOwn(shape, key)]
    for (const member of members) this.addShape(member, rest, isTest)
    return this
  }

  addRef ({ source, path }: ValueRef, isTest = false): this {
    switch (source.kind) {
      case 'call':
        this.steps.add(source)
        this.reads.push({ call: source, path, isTest })
        return this
      case 'fan-out': {
        this.steps.add(source.loop)
        const readsResults = path.length === 0 || (path[0] === 'results' && path[1] !== 'length')
        return readsResults ? this.addRef({ source: source.call, path: path.slice(2) }, isTest) : this
      }
      case 'item':
        this.#loopsWithReadItems.add(source.scope)
        return this.addRef(extendRef(source.scope.list, ['*', ...path]), isTest)
      case 'loop':
        return this.#addLoop(source, path, isTest)
      case 'branch':
        for (const step of source.steps) this.steps.add(step)
        return this.addRef(source.condition, true).addShape(source.shape, path, isTest)
      default:
        return this.addRef(source.operand, true)
    }
  }

  #addLoop (loop: Loop, path: readonly string[], isTest: boolean): this {
    const needsElements = path.length === 0 ? !isTest : path[0] !== 'length'
    if (needsElements) this.addShape(loop.shape, path.slice(1), isTest)
    // The number of elements comes from the rows, or else from the list.
    if (loop.steps.length > 0) this.steps.add(loop)
    else if (!this.#loopsWithReadItems.has(loop)) this.addRef(extendRef(loop.list, ['*']), true)
    return this
  }
}

/** Returns a function that gives the `select` of a call, or `undefined` if the shape holds that call whole. */
export function planSelections (shape: unknown): (call: Call) => string[] | undefined {
  const wholeCalls = new Set<Call>()
  const selections = new Map<Call, Set<string>>()
  for (const read of new Trace().addShape(shape).reads) {
    if (read.path.length === 0 && !read.isTest) wholeCalls.add(read.call)
    const pointer = toSelectPointer(read)
    if (pointer) selections.set(read.call, (selections.get(read.call) ?? new Set<string>()).add(pointer))
  }
  return (call) => wholeCalls.has(call) ? undefined : [...selections.get(call) ?? []]
}

function toSelectPointer ({ path, isTest }: Read): string | undefined {
  if (path[0] === 'headers') return formatPointer(path.slice(0, 2)).toLowerCase()
  // One more step keeps a scalar whole, and cuts an object or array down to what shows whether it holds.
  if (path[0] === 'body') return formatPointer(isTest ? [...path, '0'] : path)
}
