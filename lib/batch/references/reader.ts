import { isUtf8 } from 'node:buffer'
import { hasJsonBody, isFailure, type CallResponse } from '../../dispatch/call-response.js'
import { isArrayIndex, JsonNode } from '../../json/node.js'
import type { BatchBudget } from '../limits/byte-budget.js'
import type { WorkMeter } from '../limits/work-meter.js'
import { COLLECT, WILDCARD, type Pointer, type Reference } from './template.js'
import { getKind, isResponse, isResultList, SKIP, unusableValueError, type Value } from './values.js'

/** How far a pointer has been followed. If `step` is not the end of its path, that step stands for many values. */
export interface Position {
  readonly value: Value
  readonly step: number
}

/** About what V8 needs for a node and its entry in a map. */
export const NODE_BYTES = 128
/** Scanning a value that is smaller than this again is cheaper than remembering what the scan found. */
const SMALL_VALUE_BYTES = 256

/**
 * Follows the pointers of one batch through results. It remembers what it has found, so that many references do not
 * read a body many times, and it charges its time and memory to the batch's limits.
 */
export class ResultReader {
  /** A scan keeps only the members and elements that some pointer of the batch names. */
  readonly #namedSteps = new Set<string>()
  #lastNamedIndex = -1
  readonly #cacheKeys = new Map<string, number>()
  readonly #cache = new WeakMap<Value, Map<string | number, unknown>>()

  constructor (private readonly work: WorkMeter, private readonly budget: BatchBudget) {}

  /** Announces a pointer before the batch runs. It returns a cache key, which equal pointers for one purpose share. */
  register (pointer: Pointer | Reference, purpose: string): number {
    for (const step of pointer.path) {
      const key = typeof step === 'string' ? step : '*'
      this.#namedSteps.add(key).add(key.toLowerCase())
      if (isArrayIndex(key)) this.#lastNamedIndex = Math.max(this.#lastNamedIndex, Number(key))
    }
    const { isItem, path, as, parameter, escape } = pointer as Reference
    const description = JSON.stringify([purpose, isItem, path, as, parameter, escape?.name])
    if (!this.#cacheKeys.has(description)) this.#cacheKeys.set(description, this.#cacheKeys.size)
    return this.#cacheKeys.get(description) as number
  }

  /** Computes a result once for each value and key. If the computation throws, every later use throws too. */
  remember<Result> (value: Value, key: string | number, compute: () => Result): Result {
    let results = this.#cache.get(value)
    if (results === undefined) this.#cache.set(value, results = new Map())
    if (!results.has(key)) {
      try {
        results.set(key, compute())
      } catch (error) {
        results.set(key, error)
      }
    }
    const result = results.get(key)
    if (result instanceof Error) throw result
    return result as Result
  }

  /** Counts memory that stays in use until the batch ends. It throws if the batch may not hold that much. */
  hold (bytes: number): void {
    const passedLimit = this.budget.claimOverhead(bytes)
    if (passedLimit !== undefined) throw new Error(`The values that the batch reads would pass "${passedLimit.option}"`)
  }

  /** Follows a pointer to the end of its path, or to a step that stands for many values. */
  follow (pointer: Pointer, start: Value, firstStep = 0): Position | undefined {
    const { path } = pointer
    // What lies under a "*" is visited once and dropped, because a list can be far too long to remember.
    const isUnderWildcard = firstStep > 0
    let value: Value | undefined = start
    let isInHeaders = false
    for (let step = firstStep; step < path.length; step++) {
      const given = path[step]
      if (given === WILDCARD || (given === COLLECT && getKind(value) === 'array')) return { value, step }
      const key: string = given === COLLECT ? '*' : given
      this.work.visit(1)
      this.work.copy(key.length)

      if (isResponse(value)) {
        // The scheduler has already checked how the call that the pointer names has ended.
        const isChecked = step === 0 && pointer.isItem !== true
        if (value.skipped === true && isUnderWildcard) return
        // A pointer that goes on into a part of one call in the rows is checked at that call.
        const passesThrough = key === 'rows' && value.rows !== undefined && path.length > step + 3
        if (!isChecked && !passesThrough) assertReadable(value, key, pointer)
        value = this.readPart(value, key)
        isInHeaders = key === 'headers'
      } else {
        value = this.#getChild(value, isInHeaders ? key.toLowerCase() : key, !isUnderWildcard)
      }
      if (value === undefined) return
    }
    return { value, step: path.length }
  }

  /** Visits the elements of an array, or the values of an object. */
  forEachChild (value: Value, visit: (child: Value) => void): void {
    const visitCounted = (child: Value): void => {
      this.work.visit(1)
      visit(child)
    }
    if (!(value instanceof JsonNode)) return (value as Value[]).forEach(visitCounted)
    this.work.scan(value.byteLength)
    if (value.kind === 'array') value.forEachElement(visitCounted)
    else if (value.kind === 'object') new Map(listMembers(value)).forEach(visitCounted)
  }

  /** Returns one part of a response as the caller would see it in the result. */
  readPart (response: CallResponse, part: string): Value | undefined {
    switch (part) {
      case 'status': return JsonNode.fromValue(response.status)
      case 'headers': return this.remember(response, part, () => JsonNode.fromValue(response.headers))
      case 'body': return this.remember(response, part, () => this.#readBody(response))
      case 'results': return response.items
      case 'rows': return response.rows
    }
  }

  #readBody (response: CallResponse): JsonNode | undefined {
    const { body } = response
    if (hasJsonBody(response)) return JsonNode.fromBytes(body)
    if (body.length === 0 || !isUtf8(body)) return
    const text = JsonNode.fromValue(body.toString())
    this.hold(text.byteLength)
    return text
  }

  #getChild (parent: Exclude<Value, CallResponse>, key: string, mayRemember: boolean): Value | undefined {
    if (isResultList(parent)) return isArrayIndex(key) ? parent[Number(key)] : undefined
    if (!(parent instanceof JsonNode)) return parent.get(key)
    if (mayRemember && parent.byteLength > SMALL_VALUE_BYTES) {
      return this.remember(parent, 'children', () => this.#findNamedChildren(parent)).get(key)
    }
    let found: JsonNode | undefined
    this.#scan(parent, (childKey, child) => { if (childKey === key) found = child })
    return found
  }

  #findNamedChildren (parent: JsonNode): Map<string, JsonNode> {
    const children = new Map<string, JsonNode>()
    this.#scan(parent, (key, child) => { if (this.#namedSteps.has(key)) children.set(key, child) })
    this.hold(NODE_BYTES * children.size)
    return children
  }

  #scan (parent: JsonNode, visit: (key: string, child: JsonNode) => void): void {
    this.work.scan(parent.byteLength)
    if (parent.kind === 'object') parent.forEachMember((key, child) => visit(key.text, child))
    if (parent.kind === 'array') parent.forEachElement((child, index) => visit(`${index}`, child), this.#lastNamedIndex)
  }
}

/** A pointer never reads the error of a failed call as if it were that call's data. */
export function assertReadable (response: CallResponse, part: string | undefined, pointer: Pointer): void {
  if (response.skipped === true) throw SKIP
  if (part !== 'status' && isFailure(response)) {
    throw unusableValueError(pointer, `leads into a call that ended with status ${response.status}`)
  }
}

function listMembers (object: JsonNode): Array<[string, JsonNode]> {
  const members: Array<[string, JsonNode]> = []
  object.forEachMember((key, value) => members.push([key.text, value]))
  return members
}
