// This is the default store. It never drops a job before its `ttl`, because a forgotten key could run again. When it
// is full it refuses instead, and it keeps a reserve so that one owner cannot fill it for everyone.

import { randomUUID } from 'node:crypto'
import type {
  BatchJobChange, BatchJobEpoch, BatchJobStore, BatchJobTimes, StoredBatchJob
} from '../../../types/jobs.js'

interface Job {
  readonly id: string | undefined
  readonly owner: string
  readonly head: string
  readonly entries: Record<string, string>
  ended: number
  bytes: number
  cancelled: boolean
  leasedUntil: number
  expiresAt: number
}

const SHARED_BYTES = 128 * 1024 * 1024
/** The reserve comes on top of the shared bytes, and is this part of them. */
const RESERVE_RATIO = 1 / 4
/** An owner may use the reserve while holding no more than this part of the shared bytes. */
const SMALL_OWNER_RATIO = 1 / 32
/** These estimate what the objects around the text take. */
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
    const existing = this.#find(key)
    if (existing !== undefined) return existing.head
    const bytes = countBytes(head) + JOB_OVERHEAD_BYTES
    this.#allocate(owner, bytes, true)
    const job = { id: times.jobId, owner, head, entries: {}, ended: 0, bytes, cancelled: false, ...getDeadlines(times) }
    this.#jobs.set(key, job)
    this.#sweepTimer ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref()
    return head
  }

  async write (key: string, change: BatchJobChange, times: BatchJobTimes): ReturnType<BatchJobStore['write']> {
    const job = this.#find(key)
    if (job === undefined || !isLeased(job) || job.id !== times.jobId) return 'lost'
    let growth = 0
    for (const [name, entry] of Object.entries(change.entries)) {
      if (entry !== job.entries[name]) growth += countBytes(entry) - countBytes(job.entries[name])
    }
    if (growth !== 0) this.#allocate(job.owner, growth, false)
    Object.assign(job.entries, change.entries)
    Object.assign(job, { ended: change.ended, bytes: job.bytes + growth }, getDeadlines(times))
    return job.cancelled ? 'cancelled' : 'running'
  }

  async cancel (key: string): Promise<void> {
    const job = this.#find(key)
    if (job !== undefined) job.cancelled = true
  }

  async read (key: string): Promise<StoredBatchJob | undefined> {
    const job = this.#find(key)
    return job && { head: job.head, ended: job.ended, ...!isLeased(job) && { entries: job.entries } }
  }

  async readEpoch (): Promise<BatchJobEpoch> {
    return { id: this.#epochId, age: performance.now() - this.#createdAt }
  }

  /** Returns the job, or deletes it if it has expired. */
  #find (key: string): Job | undefined {
    const job = this.#jobs.get(key)
    if (job === undefined || job.expiresAt > performance.now()) return job
    this.#jobs.delete(key)
    this.#addBytes(job.owner, -job.bytes)
  }

  #allocate (owner: string, bytes: number, isNewJob: boolean): void {
    if (!this.#hasRoom(owner, bytes, isNewJob)) {
      if (performance.now() - this.#lastSweepAt >= MIN_SWEEP_GAP_MS) this.#sweep()
      if (!this.#hasRoom(owner, bytes, isNewJob)) throw new StoreFullError()
    }
    this.#addBytes(owner, bytes)
  }

  /** New jobs may fill only half of the shared bytes or the reserve, which leaves room for their results. */
  #hasRoom (owner: string, bytes: number, isNewJob: boolean): boolean {
    const { sharedBytes } = this
    const usablePart = isNewJob ? 1 / 2 : 1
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
    for (const key of this.#jobs.keys()) this.#find(key)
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
