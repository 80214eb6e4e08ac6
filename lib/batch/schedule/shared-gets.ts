import type { CallRecord } from '../call-record.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import { mergeHeaders, type ReadyCall } from './call-execution.js'

/** A GET that runs once for all the rows that would send the same request. The other rows get copies of its result. */
export class SharedGet {
  /** Whether the GET has been counted towards `maxCalls`. */
  isCounted = false
  isStarted = false
  #record: CallRecord | undefined
  readonly #waiting: Array<(record: CallRecord) => void> = []

  onEnded (listener: (record: CallRecord) => void): void {
    if (this.#record === undefined) this.#waiting.push(listener)
    else listener(this.#record)
  }

  end (record: CallRecord): void {
    this.#record = record
    for (const listener of this.#waiting.splice(0)) listener(record)
  }
}

/** The GETs of one top-level fan-out, at any depth. Two different calls never share one. */
export class SharedGets {
  readonly #byCall = new Map<Call, Map<string, SharedGet>>()

  find (ready: ReadyCall, context: BatchContext): SharedGet {
    const { call, request: { url, headers }, jar } = ready
    const cookie = jar && mergeHeaders(ready, context).cookie
    const key = jar === undefined && call.spec.headers === undefined ? url : JSON.stringify([url, headers, cookie])

    const byKey = this.#byCall.get(call) ?? new Map<string, SharedGet>()
    const get = byKey.get(key) ?? new SharedGet()
    this.#byCall.set(call, byKey.set(key, get))
    return get
  }
}
