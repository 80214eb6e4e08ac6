// Fills in a shape from the response. Loops and conditions are run again here, on the values that have arrived.

import type { FanOutResult } from '../../types/pipeline.mjs'
import type { UntypedResult } from '../../types/pipeline-routes.mjs'
import type { BatchResponse, BatchResult } from '../../types/wire.js'
import { fromBase64 } from '../client/base64.mjs'
import type { Layout } from './layout.mjs'
import { getAtPath, getRef, mapPending, readOwn } from './pending.mjs'
import { extendRef, holds } from './plan.mjs'
import type { Branch, Call, FanOut, Loop, ValueRef, Source, Step } from './plan.mjs'
import { createNoResultsError } from './send.mjs'

type Result = UntypedResult | FanOutResult<UntypedResult>

/** A value of a call that failed or was skipped. It resolves to `undefined`, but no condition on it holds. */
const UNAVAILABLE = Symbol('unavailable')

const resultObjects = new WeakSet<object>()

/** A frame holds the results of the whole batch, or those of one item of a loop. */
export class Frame {
  readonly #results = new Map<Source, Result>()
  readonly #rows = new Map<Loop, Frame[] | undefined>()

  constructor (
    private readonly layout: Layout,
    private readonly response: BatchResponse,
    private readonly position?: { readonly parent: Frame, readonly loop: Loop, readonly index: number }
  ) {}

  resolve (shape: unknown): unknown {
    return mapPending(shape, (ref) => {
      const value = this.#read(ref, false)
      return value === UNAVAILABLE ? undefined : value
    })
  }

  /** Returns the result of one of this frame's steps, as the server wrote it. */
  getWireResult (step: Step): BatchResult {
    const result = readOwn(this.response, this.layout.getName(step)) as BatchResult | undefined
    if (!result?.status || !result.headers) throw createNoResultsError()
    return result
  }

  /** Returns a frame for each item of a loop, or `undefined` if the loop did not run. */
  getRows (loop: Loop): Frame[] | undefined {
    return memoize(this.#rows, loop, () => {
      const rows = loop.steps.length > 0 ? this.getWireResult(loop).rows : this.#read(loop.list, false)
      if (!Array.isArray(rows)) return
      // The rows of a loop without calls are its items, in which no result is ever looked up.
      return rows.map((row, index) => new Frame(this.layout, row, { parent: this, loop, index }))
    })
  }

  #read (ref: ValueRef, isCondition: boolean): unknown {
    const { source, path } = ref
    const { position } = this
    if (position && source.scope !== position.loop) return position.parent.#read(ref, isCondition)

    switch (source.kind) {
      case 'call':
        return readMember(memoize(this.#results, source, () => toResult(this.getWireResult(source))), path, isCondition)
      case 'fan-out':
        return readMember(memoize(this.#results, source, () => this.#toFanOutResult(source)), path, isCondition)
      case 'item':
        return this.#read(extendRef(source.scope.list, [String(position?.index), ...path]), isCondition)
      case 'loop':
        return this.#readLoop(source, path, isCondition)
      case 'branch':
        return this.#readBranch(source, path, isCondition)
      default: {
        const operand = this.#read(source.operand, true)
        if (operand === UNAVAILABLE) return UNAVAILABLE
        return readMember(source.kind === 'negation' ? !holds(operand) : operand === source.literal, path, isCondition)
      }
    }
  }

  #readShape (shape: unknown, path: readonly string[], isCondition: boolean): unknown {
    const member = getAtPath(shape, path)
    const ref = getRef(member)
    return ref ? this.#read(ref, isCondition) : this.resolve(member)
  }

  #readLoop (loop: Loop, path: readonly string[], isCondition: boolean): unknown {
    const rows = this.getRows(loop)
    if (!rows) return UNAVAILABLE
    // A condition needs only the length, and the elements may not have been selected.
    if (path.length === 0) return isCondition ? rows : rows.map((row) => row.resolve(loop.shape))
    const [key, ...rest] = path
    const row = readOwn(rows, key)
    return row instanceof Frame ? row.#readShape(loop.shape, rest, isCondition) : readMember(row, rest, isCondition)
  }

  #readBranch ({ condition, shape }: Branch, path: readonly string[], isCondition: boolean): unknown {
    const value = this.#read(condition, true)
    if (value === UNAVAILABLE) return UNAVAILABLE
    if (holds(value)) return this.#readShape(shape, path, isCondition)
    return path.length === 0 ? undefined : UNAVAILABLE
  }

  #toFanOutResult ({ loop, call }: FanOut): Result {
    if (!this.layout.isFlat(loop)) return toFanOutResult(this.getWireResult(loop), this.#collectResults(loop, call))
    const own = this.getWireResult(call)
    const hasFailure = this.layout.listEntries([loop]).some((step) => this.getWireResult(step).status !== 200)
    return toFanOutResult(own.status === 200 && hasFailure ? { ...own, status: 207 } : own, own.results ?? [])
  }

  /** Flattens the results of one call over nested rows. An inner loop that did not run leaves its own failure. */
  #collectResults (loop: Loop, call: Call): BatchResult[] {
    let step: Step = call
    while (step.scope !== loop) step = step.scope as Loop
    const inner = step
    return (this.getRows(loop) ?? []).flatMap((row) =>
      inner.kind === 'loop' && row.getRows(inner) ? row.#collectResults(inner, call) : [row.getWireResult(inner)])
  }
}

export function toResult ({ status, headers, encoding, body, skipped }: BatchResult): UntypedResult {
  const ok = status >= 200 && status < 300
  const decoded = encoding === 'base64' ? fromBase64(body as string) : body
  const result = { ok, status, headers, body: decoded, ...skipped && { skipped } }
  resultObjects.add(result)
  return result
}

function toFanOutResult (result: BatchResult, items: readonly BatchResult[]): Result {
  return Object.assign(toResult(result), { ok: result.status === 200, results: items.map(toResult) })
}

function readMember (start: unknown, path: readonly string[], isCondition: boolean): unknown {
  let value = start
  let isHeaders = false
  for (const key of path) {
    const isResult = resultObjects.has(value as object)
    if (isResult && !isAvailable(value as Result, key, isCondition)) return UNAVAILABLE
    const isByteLength = value instanceof Uint8Array && (key === 'length' || key === 'byteLength')
    value = isByteLength ? (value as Uint8Array).length : readOwn(value, isHeaders ? key.toLowerCase() : key)
    isHeaders = isResult && key === 'headers'
  }
  return value
}

/** The body of a failure is never a value. For a condition, the server also withholds its headers and all of a skip. */
function isAvailable ({ ok, skipped }: Result, member: string, isCondition: boolean): boolean {
  if (ok) return true
  if (member === 'body') return false
  return !isCondition || (!skipped && member !== 'headers')
}

function memoize<Key, Value> (known: Map<Key, Value>, key: Key, compute: () => Value): Value {
  if (!known.has(key)) known.set(key, compute())
  return known.get(key) as Value
}
