// The recorder keeps the store's record of one running job up to date. `Jobs` creates one for each job, and connects it
// to the job's scheduler in two places: `beforeDispatch` holds each call back until the store has confirmed its start,
// and `onEnded` adds each result. Because the start is stored first, any server can tell after a crash which calls may
// have run and which certainly did not.
//
// One write is under way at a time, and it carries everything that has happened since the last. Each write renews the
// job's lease. A failed write is retried until the lease has run out, and only then does the job give up.

import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { BatchJobStore, BatchJobTimes } from '../../types/jobs.js'
import type { Call } from '../batch/call.js'
import type { CallRecord, ItemPosition } from '../batch/call-record.js'
import { notRecordedError, type BatchError } from '../errors/index.js'
import { encodeEntry, formatEntryName, STARTED_ENTRY } from './record.js'

export interface RecorderOptions {
  readonly store: BatchJobStore
  readonly storeKey: string
  readonly leaseTerms: BatchJobTimes
  readonly log: FastifyBaseLogger
  readonly onCancel: () => void
}

/** A job learns of a cancellation on another server from its next write, so it writes at least this often. */
const MAX_HEARTBEAT_MS = 1000
const HEARTBEATS_PER_LEASE = 3
const FIRST_RETRY_MS = 25

export class Recorder {
  readonly #positions: Map<Call, number>
  readonly #startedGroups = new Set<readonly Call[]>()
  /** The final write carries all entries again, in case the store has lost some in a failover. */
  readonly #entries: Record<string, string> = {}
  #unwritten: Record<string, string> = {}
  #endedCount = 0
  #lastWrite = Promise.resolve()
  /** New entries can still join this write, which has been scheduled and not yet sent. */
  #nextWrite: Promise<void> | undefined
  #heartbeatTimer: NodeJS.Timeout | undefined
  #leaseEndsAt = 0
  #isStoreFailing = false
  #onWriteFailed: (() => void) | undefined
  #hasJobFinished = false
  #areRetriesStopped = false
  /** This is set after the final write, or once the lease is lost. No call starts and nothing is written after that. */
  #areWritesStopped = false

  constructor (calls: readonly Call[], private readonly options: RecorderOptions) {
    this.#positions = new Map(calls.map((call, position) => [call, position]))
  }

  start (): void {
    this.#leaseEndsAt = performance.now() + this.options.leaseTerms.lease
    this.#heartbeatTimer = setInterval(() => this.#flush(), this.#heartbeatMs)
  }

  /** Resolves once the call's start is stored, or to an error if it cannot be stored. */
  readonly beforeDispatch = async (starting: Pick<CallRecord, 'call' | 'item'>): Promise<BatchError | undefined> => {
    const { call, item } = starting
    if (call.group === undefined) {
      this.#markStarted(call, item)
    } else if (!this.#startedGroups.has(call.group)) {
      // A group starts as a whole, so that after a crash the outcome of each of its calls is unknown.
      this.#startedGroups.add(call.group)
      for (const member of call.group) this.#markStarted(member, undefined)
    }
    await this.#flush()
    return this.#areWritesStopped ? notRecordedError() : undefined
  }

  readonly onEnded = (record: CallRecord): void => {
    // The calls inside rows are stored with their fan-out, when that ends.
    if (record.isInsideRow) return
    const { call, item, response } = record
    if (item === undefined) this.#endedCount++
    // The response of a fan-out with items is rebuilt from the entries of those items.
    if (!response.items?.length) this.#setEntry(this.#getEntryName(call, item), encodeEntry(response))
    this.#flush()
  }

  /**
   * Makes the final write, which ends the lease. It resolves as soon as the store has failed once, because the caller
   * can get the results from memory meanwhile.
   */
  end (): Promise<void> {
    clearInterval(this.#heartbeatTimer)
    this.#hasJobFinished = true
    return new Promise((resolve) => {
      this.#flush().then(resolve)
      this.#onWriteFailed = resolve
      if (this.#isStoreFailing) resolve()
    })
  }

  /** Resolves when all that has been recorded so far is stored, or has been given up. */
  settled (): Promise<void> {
    return this.#lastWrite
  }

  /** Gives up at the next failure instead of retrying, so that a dead store does not hold up `close()`. */
  stopRetrying (): void {
    this.#areRetriesStopped = true
  }

  get #heartbeatMs (): number {
    return Math.min(this.options.leaseTerms.lease / HEARTBEATS_PER_LEASE, MAX_HEARTBEAT_MS)
  }

  #getEntryName (call: Call, item: ItemPosition | undefined): string {
    return formatEntryName(this.#positions.get(call) as number, item)
  }

  /** Every call in a fan-out's rows reports the fan-out's entry, so only the first report sets it. */
  #markStarted (call: Call, item: ItemPosition | undefined): void {
    const name = this.#getEntryName(call, item)
    if (this.#entries[name] === undefined) this.#setEntry(name, STARTED_ENTRY)
  }

  #setEntry (name: string, entry: string): void {
    this.#entries[name] = this.#unwritten[name] = entry
  }

  #flush (): Promise<void> {
    this.#nextWrite ??= this.#writeAfter(this.#lastWrite)
    return (this.#lastWrite = this.#nextWrite)
  }

  async #writeAfter (previousWrite: Promise<void>): Promise<void> {
    await previousWrite
    // Waiting a turn lets calls that start or end together share a write. A group's results must be stored in one
    // write, or a crash could keep half of them.
    await nextTurn()
    this.#nextWrite = undefined
    for (let delayMs = FIRST_RETRY_MS; !this.#areWritesStopped; delayMs *= 2) {
      try {
        return await this.#write()
      } catch (error) {
        this.#handleFailure(error)
      }
      if (!this.#areWritesStopped) await sleep(Math.min(delayMs, this.#heartbeatMs))
    }
  }

  async #write (): Promise<void> {
    const { store, storeKey, leaseTerms, onCancel } = this.options
    const isFinal = this.#hasJobFinished
    const change = { entries: isFinal ? this.#entries : this.#unwritten, ended: this.#endedCount }
    this.#unwritten = {}
    let state
    try {
      state = await store.write(storeKey, change, isFinal ? { ...leaseTerms, lease: 0 } : leaseTerms)
    } catch (error) {
      this.#unwritten = { ...change.entries, ...this.#unwritten }
      throw error
    }
    this.#isStoreFailing = false
    this.#leaseEndsAt = performance.now() + leaseTerms.lease
    if (state === 'cancelled') onCancel()
    if (state === 'lost') this.#giveUp(new Error('The job has lost its lease'))
    if (isFinal) this.#areWritesStopped = true
  }

  #handleFailure (error: unknown): void {
    if (this.#areRetriesStopped || performance.now() >= this.#leaseEndsAt) this.#giveUp(error)
    else if (!this.#isStoreFailing) this.options.log.warn({ err: error }, 'the job store failed, so a job is waiting')
    this.#isStoreFailing = true
    this.#onWriteFailed?.()
  }

  #giveUp (error: unknown): void {
    this.#areWritesStopped = true
    this.options.log.error({ err: error }, 'a job could not be recorded, so no more of it starts')
  }
}
