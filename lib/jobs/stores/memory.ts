// This is the default store. It never drops a job before its `ttl`, because a forgotten key could run again. When it
// is full it refuses instead, and it keeps a reserve so that one owner cannot fill it for everyone.

import { randomUUID } from 'node:crypto'
import type {
  BatchJobChange, BatchJobEpoch, BatchJobStore, BatchJobTimes, StoredBatchJob
} from '../../../types/jobs.js'

interface Job {
  readonly id: string | undefined
  readonly owner: string
  /** The head is the text that describes the job, as record.ts writes it. */
  readonly head: string
  readonly entries: Record<string, string>
  /** This counts the calls that have ended. */
  ended: number
  bytes: number
  cancelled: boolean
  leasedUntil: number
  expiresAt: number
}

type Purpose = 'new job' | 'results'

const SHARED_BYTES = 128 * 1024 * 1024
/** The reserve adds 32 MiB, which is a quarter of the shared bytes. */
const RESERVE_RATIO = 1 / 4
/** An owner may use the reserve while holding no more than this part of the shared bytes, which is 4 MiB. */
const SMALL_OWNER_RATIO = 1 / 32
/** These estimate the memory overhead of a job and of an entry. */
const JOB_OVERHEAD_BYTES = 512
const ENTRY_OVERHEAD_BYTES = 64
const SWEEP_INTERVAL_MS = 60_000
/** A sweep visits every job, so a full store does not repeat it for each request that it refuses. */
const MIN_SWEEP_GAP_MS = 1000

export class StoreFullError extends Error {
  constructor () {
    super('The memory store is full. Shorten "jobs.ttl", or use Redis')
  }
}

export class MemoryStore implements BatchJobStore {
  readonly #jobs = new Map<string, Job>()
  readonly #bytesByOwner = new Map<string, number>()
  readonly #epochId = randomUUID()
  readonly #createdAt = performance.now()
  #bytes = 0
  #sweepTimer: NodeJS.Timeout | undefined
  #lastSweepAt = -Infinity

  constructor (private readonly sharedBytes = SHARED_BYTES) {}

  async claim (key: string, head: string, times: BatchJobTimes, owner = ''): Promise<string> {
    const existing = this.#getOrExpire(key)
    if (existing !== undefined) return existing.head
    const bytes = countBytes(head) + JOB_OVERHEAD_BYTES
    this.#allocate(owner, bytes, 'new job')
    const job = { id: times.jobId, owner, head, entries: {}, ended: 0, bytes, cancelled: false, ...getDeadlines(times) }
    this.#jobs.set(key, job)
    this.#sweepTimer ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref()
    return head
  }

  async write (key: string, change: BatchJobChange, times: BatchJobTimes): ReturnType<BatchJobStore['write']> {
    const job = this.#getOrExpire(key)
    if (job === undefined || !isLeased(job) || job.id !== times.jobId) return 'lost'
    let growth = 0
    for (const [name, entry] of Object.entries(change.entries)) {
      if (entry !== job.entries[name]) growth += countBytes(entry) - countBytes(job.entries[name])
    }
    if (growth !== 0) this.#allocate(job.owner, growth, 'results')
    Object.assign(job.entries, change.entries)
    Object.assign(job, { ended: change.ended, bytes: job.bytes + growth }, getDeadlines(times))
    return job.cancelled ? 'cancelled' : 'running'
  }

  async cancel (key: string): Promise<void> {
    const job = this.#getOrExpire(key)
    if (job !== undefined) job.cancelled = true
  }

  async read (key: string): Promise<StoredBatchJob | undefined> {
    const job = this.#getOrExpire(key)
    // While the lease runs, a call without an entry may still start, so the entries cannot be read as results yet.
    return job && { head: job.head, ended: job.ended, ...!isLeased(job) && { entries: job.entries } }
  }

  /** An epoch is a period in which the store has lost nothing. In memory, that is the store's whole life. */
  async readEpoch (): Promise<BatchJobEpoch> {
    return { id: this.#epochId, age: performance.now() - this.#createdAt }
  }

  /** Returns the job, or deletes it if it has expired. */
  #getOrExpire (key: string): Job | undefined {
    const job = this.#jobs.get(key)
    if (job === undefined || job.expiresAt > performance.now()) return job
    this.#jobs.delete(key)
    this.#addBytes(job.owner, -job.bytes)
  }

  #allocate (owner: string, bytes: number, purpose: Purpose): void {
    if (!this.#hasRoom(owner, bytes, purpose)) {
      if (performance.now() - this.#lastSweepAt >= MIN_SWEEP_GAP_MS) this.#sweep()
      if (!this.#hasRoom(owner, bytes, purpose)) throw new StoreFullError()
    }
    this.#addBytes(owner, bytes)
  }

  /** New jobs may fill only half of the shared bytes or the reserve, which leaves room for their results. */
  #hasRoom (owner: string, bytes: number, purpose: Purpose): boolean {
    const { sharedBytes } = this
    const usablePart = purpose === 'new job' ? 1 / 2 : 1
    const isSmallOwner = (this.#bytesByOwner.get(owner) ?? 0) + bytes <= sharedBytes * SMALL_OWNER_RATIO
    const limit = isSmallOwner ? sharedBytes * (1 + RESERVE_RATIO * usablePart) : sharedBytes * usablePart
    return this.#bytes + bytes <= limit
  }

  #addBytes (owner: string, bytes: number): void {
    this.#bytes += bytes
    const ownerBytes = (this.#bytesByOwner.get(owner) ?? 0) + bytes
    if (ownerBytes === 0) this.#bytesByOwner.delete(owner)
    else this.#bytesByOwner.set(owner, ownerBytes)
  }

  #sweep (): void {
    this.#lastSweepAt = performance.now()
    for (const key of this.#jobs.keys()) this.#getOrExpire(key)
    if (this.#jobs.size > 0) return
    clearInterval(this.#sweepTimer)
    this.#sweepTimer = undefined
  }
}

function countBytes (text: string | undefined): number {
  return text === undefined ? 0 : Buffer.byteLength(text) + ENTRY_OVERHEAD_BYTES
}

function isLeased ({ leasedUntil }: Job): boolean {
  return leasedUntil > performance.now()
}

function getDeadlines ({ lease, ttl }: BatchJobTimes): Pick<Job, 'leasedUntil' | 'expiresAt'> {
  const leasedUntil = performance.now() + lease
  return { leasedUntil, expiresAt: leasedUntil + ttl }
}
