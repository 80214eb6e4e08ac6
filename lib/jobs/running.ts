import type { FastifyBaseLogger } from 'fastify'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { waitAtMost } from '../timeout.js'
import type { Recorder } from './recorder.js'

/** A job holds a place from before its claim until the store has its final write. */
export interface Place {
  readonly owner: string
  readonly storeKey: string
  /** This is set once the claim has shown that the job is this process's to run. */
  job?: { readonly scheduler: Scheduler, readonly recorder: Recorder }
}

/** This part of `maxRunning` is reserved for owners who are running few jobs. */
const RESERVE_RATIO = 1 / 5
/** An owner runs few jobs while holding less than this part of `maxRunning`. */
const SMALL_OWNER_RATIO = 1 / 20
/** After the drain, `close()` gives the store this long to take the final writes of the jobs that were stopped. */
const FINAL_WRITE_GRACE_MS = 2000

/** This tracks the jobs that one process is running. It admits new ones fairly, and drains them on `close()`. */
export class RunningJobs {
  readonly #places = new Set<Place>()
  readonly #countByOwner = new Map<string, number>()
  #onEmpty: (() => void) | undefined
  #state: 'open' | 'draining' | 'stopped' = 'open'

  constructor (private readonly maxRunning: number) {}

  get state (): 'open' | 'draining' | 'stopped' {
    return this.#state
  }

  /** Returns the reason why this owner may not start a job now, if there is one. */
  findRefusal (owner: string): string | undefined {
    const { maxRunning } = this
    if (this.#state !== 'open') return 'the server is closing'
    const free = maxRunning - this.#places.size
    if (free <= 0) return `${maxRunning} jobs are running ("maxRunning")`
    const held = this.#countByOwner.get(owner) ?? 0
    if (free <= Math.ceil(maxRunning * RESERVE_RATIO) && held >= maxRunning * SMALL_OWNER_RATIO) {
      return 'the rest of "maxRunning" is reserved for callers who are running fewer jobs'
    }
  }

  add (place: Place): void {
    this.#places.add(place)
    this.#countByOwner.set(place.owner, (this.#countByOwner.get(place.owner) ?? 0) + 1)
  }

  delete (place: Place): void {
    this.#places.delete(place)
    const held = this.#countByOwner.get(place.owner) as number - 1
    if (held === 0) this.#countByOwner.delete(place.owner)
    else this.#countByOwner.set(place.owner, held)
    if (this.#places.size === 0) this.#onEmpty?.()
  }

  stop (storeKey: string): void {
    for (const place of this.#places) {
      if (place.storeKey === storeKey) place.job?.scheduler.stop()
    }
  }

  /** Refuses new jobs and lets the running ones go on for `drainMs`. Then it stops them as at their deadline. */
  async drain (drainMs: number, log: FastifyBaseLogger): Promise<void> {
    this.#state = 'draining'
    await this.#waitUntilEmpty(drainMs)
    this.#state = 'stopped'
    const batchJobs = this.#places.size
    if (batchJobs > 0) log.warn({ batchJobs }, 'the server is closing, so jobs that outlast "jobs.drain" are stopped')
    for (const { job } of this.#places) {
      job?.recorder.stopRetrying()
      job?.scheduler.stop()
    }
    await this.#waitUntilEmpty(FINAL_WRITE_GRACE_MS)
  }

  async #waitUntilEmpty (timeoutMs: number): Promise<void> {
    if (this.#places.size === 0) return
    await waitAtMost(timeoutMs, new Promise<void>((resolve) => { this.#onEmpty = resolve }))
  }
}
