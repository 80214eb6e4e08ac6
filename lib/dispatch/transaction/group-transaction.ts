import type { FastifyBaseLogger } from 'fastify'
import type { BatchInfo } from '../../../types/options.js'
import { awaitOutsideGroup, getGroupContext, type GroupContext } from './group-context.js'

/**
 * One transaction of a group, as its requests see it. These are the group's calls and, with an adapter, the requests
 * that they inject. It knows whose work is still under way, what went wrong, and what is to run after the commit.
 */
export class GroupTransaction {
  /** The context that the hooks and handlers run in. Only an adapter gives one. */
  readonly context: GroupContext | undefined
  /** The name of the latest call. */
  callName = ''
  /** What the latest call has thrown, or passed to its error handler. */
  callError: unknown
  /** Whether a handler threw after it had sent a success, so that its status hides a failure. */
  hasHiddenFailure = false
  /** Whether the batch has stopped the group. The work that is left then has the group's grace period. */
  isStopped = false

  readonly #unfinishedWork = new Set<object>()
  readonly #infos: BatchInfo[] = []
  readonly #idleWaiters: Array<() => void> = []
  readonly #afterCommit: Array<() => void> = []
  #hasCommitted = false

  /** It must be built in the async context of `run`. `handle` is the value that the app's hook gave to `run`. */
  constructor (private readonly handle: unknown) {
    const context = getGroupContext()
    this.context = context && { ...context, transaction: this }
  }

  /** Sets `request.batch.transaction` for a call that begins. */
  addCall (info: BatchInfo): void {
    this.callName = info.name
    this.callError = undefined
    this.#infos.push(Object.assign(info, { transaction: this.handle }))
  }

  beginWork (work: object): void {
    this.#unfinishedWork.add(work)
  }

  endWork (work: object): void {
    this.#unfinishedWork.delete(work)
    if (this.#unfinishedWork.size === 0) for (const resolve of this.#idleWaiters.splice(0)) resolve()
  }

  /** Stops waiting for the work that is under way. */
  abandonWork (): void {
    for (const work of this.#unfinishedWork) this.endWork(work)
  }

  /** Resolves when no request is at work. */
  async whenIdle (): Promise<void> {
    if (this.#unfinishedWork.size > 0) await new Promise<void>((resolve) => this.#idleWaiters.push(resolve))
  }

  afterCommit (callback: () => unknown, log: FastifyBaseLogger): void {
    if (this.#hasCommitted) runAfterCommitCallback(callback, log)
    else this.#afterCommit.push(() => runAfterCommitCallback(callback, log))
  }

  /**
   * Takes the handle from the calls and runs their callbacks. After a rollback the handle stays, because leftover work
   * that found none would fall back to the pool, and its write would be kept.
   */
  markCommitted (): void {
    this.#hasCommitted = true
    for (const info of this.#infos) Object.assign(info, { transaction: undefined })
    for (const run of this.#afterCommit.splice(0)) run()
  }
}

/** Calls the callback at once and outside every group, and logs its failure. */
export function runAfterCommitCallback (callback: () => unknown, log: FastifyBaseLogger): void {
  awaitOutsideGroup(callback)
    .catch((error: unknown) => log.error({ err: error }, 'a callback of "afterCommit" failed'))
}
