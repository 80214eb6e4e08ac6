import type { BatchJobChange, BatchJobStore, BatchJobTimes, StoredBatchJob } from '../../../types/jobs.js'

interface Job {
  readonly head: string
  readonly entries: Record<string, string>
  ended: number
  bytes: number
  cancelled: boolean
  leasedUntil: number
  expiresAt: number
}

const MAX_BYTES = 128 * 1024 * 1024
/** Roughly what the objects around the text take. */
const [JOB_OVERHEAD, ENTRY_OVERHEAD] = [512, 64]
const SWEEP_INTERVAL = 60_000

const sizeOf = (entry: string | undefined): number =>
  entry === undefined ? 0 : Buffer.byteLength(entry) + ENTRY_OVERHEAD

/** Takes new jobs while it is less than half full, which leaves room for the results of those that run. */
export class MemoryStore implements BatchJobStore {
  readonly #jobs = new Map<string, Job>()
  #bytes = 0
  #sweeper: NodeJS.Timeout | undefined

  constructor (private readonly maxBytes = MAX_BYTES) {}

  async claim (key: string, head: string, times: BatchJobTimes): Promise<string> {
    const existing = this.#find(key)
    if (existing !== undefined) return existing.head
    const bytes = sizeOf(head) + JOB_OVERHEAD
    this.#reserve(bytes, this.maxBytes / 2)
    this.#jobs.set(key, { head, entries: {}, ended: 0, bytes, cancelled: false, ...deadlinesOf(times) })
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL).unref()
    return head
  }

  async write (
    key: string,
    { entries, ended }: BatchJobChange,
    times: BatchJobTimes
  ): ReturnType<BatchJobStore['write']> {
    const job = this.#find(key)
    if (job === undefined || !isLeased(job)) return 'lost'
    const growth = Object.keys(entries).reduce(
      (sum, name) => sum + sizeOf(entries[name]) - sizeOf(job.entries[name]),
      0
    )
    this.#reserve(growth, this.maxBytes)
    Object.assign(job.entries, entries)
    Object.assign(job, { ended, bytes: job.bytes + growth }, deadlinesOf(times))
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

  #find (key: string): Job | undefined {
    const job = this.#jobs.get(key)
    if (job === undefined || job.expiresAt > performance.now()) return job
    this.#jobs.delete(key)
    this.#bytes -= job.bytes
  }

  #reserve (bytes: number, limit: number): void {
    if (this.#bytes + bytes > limit) this.#sweep()
    if (this.#bytes + bytes > limit) throw new Error('The memory store is full. Shorten "jobs.ttl", or use Redis')
    this.#bytes += bytes
  }

  #sweep (): void {
    for (const key of this.#jobs.keys()) this.#find(key)
    if (this.#jobs.size > 0) return
    clearInterval(this.#sweeper)
    this.#sweeper = undefined
  }
}

const isLeased = ({ leasedUntil }: Job): boolean => leasedUntil > performance.now()

function deadlinesOf ({ lease, ttl }: BatchJobTimes): Pick<Job, 'leasedUntil' | 'expiresAt'> {
  const leasedUntil = performance.now() + lease
  return { leasedUntil, expiresAt: leasedUntil + ttl }
}
