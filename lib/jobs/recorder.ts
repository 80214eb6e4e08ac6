import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { BatchJobStore, BatchJobTimes } from '../../types/jobs.js'
import type { Call } from '../batch/call.js'
import type { CallRecord } from '../batch/call-record.js'
import { notRecordedError, type BatchError } from '../errors/index.js'
import { askStore } from './stores/timeout.js'
import { entryName, STARTED, writeEntry } from './record.js'

export interface Recording extends BatchJobTimes {
  readonly store: BatchJobStore
  readonly key: string
  readonly log: FastifyBaseLogger
  readonly onCancel: () => void
}

/** A cancellation from another server is heard of at the next write, so there is one at least this often. */
const LONGEST_SILENCE = 1000
const BEATS_PER_LEASE = 3

/**
 * Keeps a running job's record: a call is in it before it runs. One write is under way at a time, and takes all that
 * has happened since the last, so the results of a group, which come at once, are stored at once.
 */
export class Recorder {
  readonly #positions: Map<Call, number>
  readonly #begunGroups = new Set<readonly Call[]>()
  #unwritten: Record<string, string> = {}
  #ended = 0
  #lastWrite = Promise.resolve(true)
  #nextWrite: Promise<boolean> | undefined
  #heart: NodeJS.Timeout | undefined
  #hasFailed = false
  #isOver = false

  constructor (calls: readonly Call[], private readonly recording: Recording) {
    this.#positions = new Map(calls.map((call, position) => [call, position]))
  }

  begin (): void {
    this.#heart = setInterval(() => this.#write(), this.#beat)
  }

  /** Says why the call may not start, unless it has been recorded. */
  readonly gate = async ({ call, item }: Pick<CallRecord, 'call' | 'item'>): Promise<BatchError | undefined> => {
    if (this.#hasFailed) return notRecordedError()
    if (call.group === undefined) {
      this.#note(call, STARTED, item)
    } else if (!this.#begunGroups.has(call.group)) {
      // After a crash, its calls are all unknown, and never some run and some not.
      this.#begunGroups.add(call.group)
      for (const member of call.group) this.#note(member, STARTED)
    }
    await this.#write()
    return this.#hasFailed ? notRecordedError() : undefined
  }

  readonly onEnded = ({ call, item, response }: CallRecord): void => {
    if (item === undefined) this.#ended++
    // A fan-out's result follows from those of its items.
    if (!response.items?.length) this.#note(call, writeEntry(response), item)
    this.#write()
  }

  /** Stores the rest, and ends the lease. */
  async end (): Promise<void> {
    clearInterval(this.#heart)
    this.#isOver = true
    await this.#write()
  }

  /** If the last write has failed, tries it again for as long as the lease may last. */
  async insist (giveUp: () => boolean): Promise<void> {
    const leaseEnd = performance.now() + this.recording.lease
    while (!await this.#lastWrite && !giveUp() && performance.now() < leaseEnd) {
      await sleep(this.#beat)
      this.#write()
    }
  }

  get #beat (): number {
    return Math.min(this.recording.lease / BEATS_PER_LEASE, LONGEST_SILENCE)
  }

  #note (call: Call, entry: string, item?: CallRecord['item']): void {
    this.#unwritten[entryName(this.#positions.get(call) as number, item)] = entry
  }

  /** Says whether all that has been noted so far could be written. */
  #write (): Promise<boolean> {
    // Waiting a turn lets calls that start or end together share a write.
    this.#nextWrite ??= this.#lastWrite.then(() => nextTurn()).then(() => this.#send())
    return (this.#lastWrite = this.#nextWrite)
  }

  async #send (): Promise<boolean> {
    const { store, key, lease, ttl, onCancel } = this.recording
    const change = { entries: this.#unwritten, ended: this.#ended }
    this.#unwritten = {}
    this.#nextWrite = undefined
    try {
      const state = await askStore(() => store.write(key, change, { lease: this.#isOver ? 0 : lease, ttl }))
      if (state === 'cancelled') onCancel()
      if (state === 'lost') this.#fail(new Error('The job has lost its lease'))
      return true
    } catch (error) {
      this.#unwritten = { ...change.entries, ...this.#unwritten }
      this.#fail(error)
      return false
    }
  }

  #fail (error: unknown): void {
    if (!this.#hasFailed) {
      this.recording.log.error({ err: error }, 'a job could not be recorded, so no more of it starts')
    }
    this.#hasFailed = true
  }
}
