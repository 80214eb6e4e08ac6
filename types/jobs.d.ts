import type { FastifyRequest } from 'fastify'

type Owner = string | number | bigint | null | undefined | false

export interface BatchJobOptions {
  /**
   * Who asks. A job can be read, cancelled and sent again by its owner only. Where this gives nothing, a batch runs as
   * an ordinary one.
   * @example { owner: (request) => request.user?.id }
   */
  owner: (request: FastifyRequest) => Owner | Promise<Owner>

  /**
   * Where jobs are kept. Several servers need one that they share: see `fastify-batch/redis`.
   * @default a bounded store in this process's memory
   */
  store?: BatchJobStore

  /**
   * Milliseconds for a whole job, in place of the batch's `timeout`.
   * @default 900000 (15 minutes)
   */
  timeout?: number

  /**
   * Milliseconds for which a job is kept after its end.
   * @default 86400000 (24 hours)
   */
  ttl?: number

  /**
   * The most jobs of this registration that run in one process. One more gives a 503.
   * @default 100
   */
  maxRunning?: number

  /**
   * Milliseconds without a word from its process after which a job counts as ended.
   * @default 15000
   */
  lease?: number
}

/** In milliseconds. The lease runs from now, by the store's clock, and the job expires `ttl` after it. */
export interface BatchJobTimes {
  readonly lease: number
  readonly ttl: number
}

export interface BatchJobChange {
  /** Each replaces the one of its name. */
  readonly entries: Readonly<Record<string, string>>
  /** How many calls have ended. */
  readonly ended: number
}

export interface StoredBatchJob {
  readonly head: string
  readonly ended: number
  /** Left out while the lease runs. */
  readonly entries?: Readonly<Record<string, string>>
}

/** Keeps text that it need not understand. Each method is atomic, and rejects if the store is full or out of reach. */
export interface BatchJobStore {
  /** Stores a job and starts its lease, unless the key has one. Gives the head that the key has afterwards. */
  claim: (key: string, head: string, times: BatchJobTimes) => Promise<string>

  /**
   * Applies a change and renews the lease, and a lease of 0 ends the job. Once the lease has run out, it changes
   * nothing and gives `'lost'`.
   */
  write: (key: string, change: BatchJobChange, times: BatchJobTimes) => Promise<'running' | 'cancelled' | 'lost'>

  /** Makes later writes give `'cancelled'`, if the job exists. */
  cancel: (key: string) => Promise<void>

  read: (key: string) => Promise<StoredBatchJob | undefined>
}
