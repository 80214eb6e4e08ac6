import { errorResponse, type CallResponse } from '../../dispatch/call-response.js'
import { tooManyRunningCallsError } from '../../errors/index.js'
import type { CallCount } from '../limits/call-count.js'
import type { SharedGet } from './shared-gets.js'

/** A wide row counts as several, because calls that are skipped or fail early count towards no other limit. */
const CALLS_PER_COUNTED_ROW = 10

/** What a fan-out, or one call in a row, needs of `maxCalls`. It gets all of that or nothing. */
export class Reservation {
  #unsharedCalls = 0
  #sharedCalls = 0
  readonly #newGets = new Set<SharedGet>()
  readonly #rows: number

  /** A fan-out gives the number of its items, each of which is a row, and the number of calls in a row. */
  constructor (private readonly callCount: CallCount, private readonly items?: number, callsPerRow = 0) {
    this.#rows = (items ?? 0) * Math.max(Math.ceil(callsPerRow / CALLS_PER_COUNTED_ROW), 1)
  }

  addCall (get: SharedGet | undefined): void {
    if (get === undefined) this.#unsharedCalls++
    else this.#sharedCalls++
    if (get?.isCounted === false) this.#newGets.add(get)
  }

  /** Returns the 413 if what has been added so far does not fit. */
  check (): CallResponse | undefined {
    const { callCount, items } = this
    const passed = callCount.findPassedLimit(this.#calls, this.#rowsAndCopies)
    if (passed === undefined) return
    const limit = passed === 'calls' ? callCount.maxCalls : callCount.maxRows
    return errorResponse(tooManyRunningCallsError(limit, passed, items))
  }

  /** Counts everything that has been added, or else returns the 413. */
  commit (): CallResponse | undefined {
    // Another row may have counted one of the GETs since it was added here.
    for (const get of this.#newGets) if (get.isCounted) this.#newGets.delete(get)
    const refusal = this.check()
    if (refusal !== undefined) return refusal
    this.callCount.add(this.#calls, this.#rowsAndCopies)
    for (const get of this.#newGets) get.isCounted = true
  }

  get #calls (): number {
    return this.#unsharedCalls + this.#newGets.size
  }

  get #rowsAndCopies (): number {
    return this.#rows + this.#sharedCalls - this.#newGets.size
  }
}
