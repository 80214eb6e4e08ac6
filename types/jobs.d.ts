import type { FastifyRequest } from 'fastify'

type Owner = string | number | bigint | null | undefined | false

export interface BatchJobOptions {
  /**
   * Identifies the caller. Only its owner can read, cancel or repeat a job. If this gives nothing, the batch runs as an
   * ordinary one, except that with `keys` a batch that has an `Idempotency-Key` is refused with a 403.
   *
   * It must give the same value on every attempt, so do not use a token or the id of a session that a batch may create.
   * @example { owner: (request) => request.user?.id }
   */
  owner: (request: FastifyRequest) => Owner | Promise<Owner>

  /**
   * Makes every POST batch with an `Idempotency-Key` run only once, also without `Prefer: respond-async`. A repeat gets
   * the results of the first.
   * @default false
   */
  keys?: boolean

  /**
   * The store that keeps jobs and keys. Several servers need one that they share, such as `fastify-batch/redis`.
   * @default a bounded store in this process's memory
   */
  store?: BatchJobStore

  /**
   * The milliseconds that a job with `Prefer: respond-async` may take, in place of the batch's `timeout`.
   * @default 900000 (15 minutes)
   */
  timeout?: number

  /**
   * The milliseconds for which a job and its key are kept after the job has ended.
   * @default 86400000 (24 hours)
   */
  ttl?: number

  /**
   * The most jobs and keyed batches that this registration runs at once in one process. One more gets a 503. The last
   * fifth is reserved for owners who are running few.
   * @default 100
   */
  maxRunning?: number

  /**
   * A job counts as ended when its process has not written to the store for this many milliseconds.
   * @default 15000
   */
  lease?: number

  /**
   * The milliseconds for which `close()` lets running jobs go on, before it stops them.
   * @default 5000
   */
  drain?: number
}

/** The times are in milliseconds. The lease runs from now by the store's clock, and the job expires `ttl` after it. */
export interface BatchJobTimes {
  readonly lease: number
  readonly ttl: number
  /**
   * The job that the claim or write belongs to. A store should keep it with the claim, and answer `'lost'` to a write
   * that has another one, so that a process whose record was lost cannot write to a newer job with the same key.
   */
  readonly jobId?: string
}

export interface BatchJobChange {
  /** Each entry replaces the stored entry of the same name. */
  readonly entries: Readonly<Record<string, string>>
  /** The number of calls that have ended. */
  readonly ended: number
}

export interface StoredBatchJob {
  readonly head: string
  readonly ended: number
  /** The entries are left out while the lease runs. */
  readonly entries?: Readonly<Record<string, string>>
  /**
   * A store that can lose acknowledged writes, as in a failover, must set this unless it knows that it has lost none of
   * this job's. A call without an entry is then reported as unknown (504) instead of as not run (503).
   */
  readonly mayHaveLostWrites?: boolean
}

/** An epoch is a period in which a store has lost nothing. A restart or a failover begins a new one. */
export interface BatchJobEpoch {
  /** It may have letters, digits and hyphens, and is shown to callers. */
  readonly id: string
  /** The epoch began at least this many milliseconds ago. */
  readonly age: number
}

/** A store keeps text that it need not understand. Each method is atomic, and rejects if the store cannot serve it. */
export interface BatchJobStore {
  /** Stores a job and starts its lease, unless the key already has a job. Gives the head that the key then has. */
  claim: (key: string, head: string, times: BatchJobTimes) => Promise<string>

  /**
   * Applies a change and renews the lease. A lease of 0 ends the job. Once the lease has run out, the method changes
   * nothing and gives `'lost'`.
   */
  write: (key: string, change: BatchJobChange, times: BatchJobTimes) => Promise<'running' | 'cancelled' | 'lost'>

  /** Makes later writes give `'cancelled'`, if the job exists. */
  cancel: (key: string) => Promise<void>

  read: (key: string) => Promise<StoredBatchJob | undefined>

  /**
   * Deletes the key's job if it was claimed with this `jobId`. It frees a key whose claim failed or timed out. Without
   * this method, the plugin waits for the claim to settle, reads the job, and ends it with a `ttl` of 0.
   */
  release?: (key: string, jobId: string) => Promise<void>

  /**
   * Gives the current epoch of whatever holds this key. A resend whose first attempt is older than the epoch is not
   * run, because the store may have forgotten it. A store that never loses a write gives an `age` of `Infinity`.
   * One without this method is treated in the same way, with a warning at start-up.
   */
  readEpoch?: (key: string) => Promise<BatchJobEpoch>
}
