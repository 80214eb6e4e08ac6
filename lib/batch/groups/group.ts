import type { BatchGroupOptions } from '../../../types/groups.js'
import { errorResponse } from '../../dispatch/call-response.js'
import { GroupTransaction } from '../../dispatch/transaction/group-transaction.js'
import type { WaitingCall } from '../../dispatch/transaction/index.js'
import {
  beginFailedError, commitFailedError, commitRefusedError, commitTimedOutError, notStartedError, serverClosingError,
  truncate, type BatchError
} from '../../errors/index.js'
import type { Call } from '../call.js'
import type { CallRecord } from '../call-record.js'
import type { SchedulerHandle, Unit } from '../schedule/unit.js'
import { publishRecords } from './group-records.js'
import { GroupRun } from './group-run.js'
import type { Semaphore } from './semaphore.js'

/** What the groups of one batch share. */
export interface GroupRules {
  readonly transaction: NonNullable<BatchGroupOptions['transaction']>
  /** How long a stopped group waits for a handler before it rolls back. */
  readonly handlerGraceMs: number
  /** It has `maxGroups` permits, for all batches of the registration. */
  readonly openTransactions: Semaphore
  /** It has one permit, so that a batch holds one connection at a time. */
  readonly batchTurn: Semaphore
}

/**
 * - `routing`: the only call of the group is on its way, and gets a transaction if its route has opted in.
 * - `waiting`: the group waits for its turn, or for the hook to call `run`.
 * - `running`: the promise of `run` is pending.
 * - `committing` and `rolling back`: that promise has resolved or rejected, and the hook has not settled.
 * - `ended`: the batch has the results. After a deadline, the hook may still be at work.
 */
type State = 'routing' | 'waiting' | 'running' | 'committing' | 'rolling back' | 'ended'

/** Runs calls one by one in the app's transaction, and reports all their results once its outcome is known. */
export class Group implements Unit {
  #state: State = 'waiting'
  #run: GroupRun | undefined
  /** The only call of the group, while it waits at its route for the transaction to begin. */
  #waitingCall: WaitingCall | undefined
  /** The transaction that the hook has been told to commit. */
  #committing: GroupTransaction | undefined
  /** What `run` last rejected with. A hook that passes it on has not failed. */
  #runError: unknown
  #done: (() => void) | undefined

  constructor (
    readonly calls: readonly Call[],
    private readonly scheduler: SchedulerHandle,
    private readonly rules: GroupRules
  ) {}

  startNext (done: () => void): void {
    this.#done = done
    if (this.calls[0].group === undefined) this.#routeOnlyCall()
    else this.#transactInTurn()
  }

  stop (): void {
    const run = this.#run as GroupRun
    switch (this.#state) {
      case 'routing':
        run.stop(0)
        return this.#end(run.records.committed())
      case 'waiting':
        return this.#refuse(notStartedError())
      case 'running':
      case 'rolling back':
        run.stop(this.rules.handlerGraceMs)
        return this.#endRolledBack(run)
      case 'committing':
        return this.#endWithError(run, commitTimedOutError())
    }
  }

  /** Only the router knows whether the route has opted in. If it has not, the call runs as one without a group. */
  async #routeOnlyCall (): Promise<void> {
    const begin = (call: WaitingCall): void => {
      this.#state = 'waiting'
      this.#waitingCall = call
      this.#transactInTurn()
    }
    const run = this.#run = new GroupRun(this.calls, this.scheduler, { begin })
    this.#state = 'routing'
    await run.runCalls()
    if (this.#state === 'routing') this.#end(run.records.committed())
    else if (this.#state === 'waiting') this.#refuse(notStartedError())
  }

  async #transactInTurn (): Promise<void> {
    const { batchTurn, openTransactions } = this.rules
    await this.#withPermit(batchTurn, () => this.#withPermit(openTransactions, () => this.#transact()))
  }

  async #withPermit (semaphore: Semaphore, work: () => Promise<void>): Promise<void> {
    if (!await semaphore.acquire(this)) return
    if (this.#state !== 'ended') await work()
    semaphore.release()
  }

  async #transact (): Promise<void> {
    const { parent, server } = this.scheduler.context
    if (server.closing) return this.#refuse(serverClosingError())
    try {
      await this.rules.transaction(this.#runForHook, parent)
    } catch (error) {
      return this.#onHookRejected(error)
    }
    this.#onHookResolved()
  }

  /** The app's hook gets this as `run`. */
  readonly #runForHook = (handle?: unknown): Promise<void> => {
    const promise = this.#runInTransaction(new GroupTransaction(handle))
    // A hook that drops the promise must not end the process with an unhandled rejection.
    promise.catch((error: unknown) => { this.#runError = error })
    return promise
  }

  async #runInTransaction (transaction: GroupTransaction): Promise<void> {
    this.#committing = undefined
    if (this.#state === 'ended' || this.#state === 'running') throw new RollBack()
    this.#state = 'running'
    const run = this.#beginPass(transaction)
    await run.finishIn(transaction)

    if (this.#state !== 'running') throw new RollBack()
    if (this.#mustRollBack(run, transaction)) {
      this.#state = 'rolling back'
      throw transaction.callError ?? new RollBack()
    }
    this.#state = 'committing'
    this.#committing = transaction
  }

  #mustRollBack ({ records: { firstFailure }, hasHiddenFailure }: GroupRun, { callError }: GroupTransaction): boolean {
    if (hasHiddenFailure || firstFailure === undefined) return hasHiddenFailure
    // Handlers redirect after a successful write. In a group of one call, no 424 would reveal that it was undone.
    const { status } = firstFailure.response
    const isLoneRedirect = this.calls[0].group === undefined && status < 400 && callError === undefined
    return !isLoneRedirect
  }

  #beginPass (transaction: GroupTransaction): GroupRun {
    const waitingCall = this.#waitingCall
    if (waitingCall === undefined) {
      // A retry starts over.
      this.#run?.records.discard()
      return (this.#run = new GroupRun(this.calls, this.scheduler, transaction))
    }
    const run = this.#run as GroupRun
    this.#waitingCall = undefined
    waitingCall.resume(transaction)
    return run
  }

  #onHookResolved (): void {
    // The callbacks are due even if the deadline has passed during the commit.
    this.#committing?.markCommitted()
    const run = this.#run as GroupRun
    switch (this.#state) {
      case 'waiting':
        this.#logError('"transaction" resolved without calling "run"')
        return this.#refuse(beginFailedError())
      case 'running': return this.#abandon(run)
      case 'rolling back': return this.#endRolledBack(run)
      case 'committing': return this.#end(run.records.committed())
    }
  }

  #onHookRejected (error: unknown): void {
    const run = this.#run as GroupRun
    if (this.#state === 'running') return this.#abandon(run, error)
    if (error === undefined || error !== this.#runError) this.#logError('"transaction" failed', error)

    const rolledBack = (error as { rolledBack?: unknown } | null | undefined)?.rolledBack
    switch (this.#state) {
      case 'waiting':
        return this.#refuse(beginFailedError())
      case 'rolling back':
        return rolledBack === false ? this.#endWithError(run, commitFailedError()) : this.#endRolledBack(run)
      case 'committing':
        return this.#endWithError(run, rolledBack === true ? commitRefusedError() : commitFailedError())
    }
  }

  /** The hook has left its transaction while calls were running, so nobody knows where their writes went. */
  #abandon (run: GroupRun, error?: unknown): void {
    this.#logError('"transaction" ended without waiting for "run". It must await the promise that "run" returns', error)
    run.stop(this.rules.handlerGraceMs)
    this.#endWithError(run, commitFailedError())
  }

  #refuse (error: BatchError): void {
    this.#waitingCall?.refuse(error)
    const response = errorResponse(error)
    this.#end(this.calls.map((call) => ({ call, response })))
  }

  #endRolledBack (run: GroupRun): void {
    if (run.hasHiddenFailure) this.#endWithError(run, commitRefusedError())
    else this.#end(run.records.rolledBack())
  }

  #endWithError (run: GroupRun, error: BatchError): void {
    this.#end(run.records.replaced(errorResponse(error)))
  }

  #end (records: readonly CallRecord[]): void {
    this.#state = 'ended'
    // These would keep the bodies of the responses alive.
    this.#run = this.#waitingCall = undefined
    this.rules.batchTurn.cancel(this)
    this.rules.openTransactions.cancel(this)
    publishRecords(records, this.scheduler)
    this.#done?.()
  }

  #logError (message: string, error?: unknown): void {
    const batchGroup = truncate(this.calls[0].spec.group as string)
    this.scheduler.context.parent.log.error({ err: error, batchGroup }, message)
  }
}

/** `run` rejects with this if the group has failed and no handler has thrown. */
class RollBack extends Error {
  constructor () {
    super('The group did not succeed, so its transaction must be rolled back')
  }
}
