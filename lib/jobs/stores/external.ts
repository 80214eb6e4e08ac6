// This file wraps a store that lives outside the process, such as Redis or the app's own. Such a store can be slow,
// and a claim that seemed to fail can still land.

import { setTimeout as sleep } from 'node:timers/promises'
import type {
  BatchJobChange, BatchJobEpoch, BatchJobStore, BatchJobTimes, StoredBatchJob
} from '../../../types/jobs.js'
import { TIMED_OUT, waitAtMost } from '../../timeout.js'

/** A store that takes longer than this counts as out of reach. */
const STORE_TIMEOUT_MS = 3000
const FIRST_RETRY_MS = 25
const MAX_RETRY_MS = 500
const NO_CHANGE = { entries: {}, ended: 0 }

export class ExternalStore implements BatchJobStore {
  constructor (private readonly store: BatchJobStore) {}

  /** A job whose claim fails is never run, so the claim is withdrawn, and a retry can use the key. */
  async claim (key: string, head: string, times: BatchJobTimes): Promise<string> {
    const claiming = (async () => await this.store.claim(key, head, times))()
    try {
      return await withStoreTimeout(() => claiming)
    } catch (error) {
      const withdraw = (): Promise<void> => retryFor(times.lease, () => this.#withdraw(key, head, times))
      // A stalled store gets this right behind the claim, so no other server sees the claim in between.
      if (this.store.release !== undefined) withdraw()
      claiming.then(withdraw, withdraw)
      throw error
    }
  }

  write (key: string, change: BatchJobChange, times: BatchJobTimes): ReturnType<BatchJobStore['write']> {
    return withStoreTimeout(() => this.store.write(key, change, times))
  }

  cancel (key: string): Promise<void> {
    return withStoreTimeout(() => this.store.cancel(key))
  }

  read (key: string): Promise<StoredBatchJob | undefined> {
    return withStoreTimeout(() => this.store.read(key))
  }

  /** A store without epochs is taken at its word that it never loses a write. */
  readEpoch (key: string): Promise<BatchJobEpoch> {
    return withStoreTimeout(async () => await this.store.readEpoch?.(key) ?? { id: '', age: Infinity })
  }

  async #withdraw (key: string, head: string, { jobId }: BatchJobTimes): Promise<void> {
    if (this.store.release !== undefined) return await this.store.release(key, jobId as string)
    // This store may not fence its writes, so the job must be known to be this one before it is ended.
    if ((await this.store.read(key))?.head === head) await this.store.write(key, NO_CHANGE, { lease: 0, ttl: 0, jobId })
  }
}

/** Calls the store, and rejects if the call throws or takes too long. */
async function withStoreTimeout<Result> (callStore: () => Promise<Result>): Promise<Result> {
  const result = await waitAtMost(STORE_TIMEOUT_MS, callStore())
  if (result === TIMED_OUT) throw new Error('The job store did not answer in time')
  return result
}

/** Retries in the background until the action succeeds or the time is up. It never keeps the process alive. */
async function retryFor (milliseconds: number, action: () => Promise<void>): Promise<void> {
  const deadline = performance.now() + milliseconds
  for (let delayMs = FIRST_RETRY_MS; performance.now() < deadline; delayMs *= 2) {
    try {
      return await action()
    } catch {
      await sleep(Math.min(delayMs, MAX_RETRY_MS), undefined, { ref: false })
    }
  }
}
