import type { BatchOptions } from '../../../types/options.js'
import { errorResponse } from '../../dispatch/call-response.js'
import {
  beginFailedError, serverClosingError, commitFailedError, commitTimedOutError, notStartedError, truncate, type BatchError
} from '../../errors/index.js'
import type { Call } from '../call.js'
import type { CallRecord } from '../call-record.js'
import { publishRecords } from './group-records.js'
import { GroupRun } from './group-run.js'
import type { SchedulerHandle, Unit } from '../schedule/unit.js'

/** What the groups of one batch share. */
export interface GroupRules {
  readonly transaction: NonNullable<BatchOptions['transaction']>
  /** How long a stopped group waits for a handler before it rolls back. */
  readonly handlerGraceMs: number
  /** Settles when the last group to start has left its transaction. The next waits, so a batch holds one connection. */
  last: Promise<void>
}

type State = 'unstarted' | 'waiting' | 'running' | 'committing' | 'rolling back' | 'ended'

/** Calls that run one by one in the app's transaction. Their outcomes are told when it is over, all at once. */
export class Group implements Unit {
  #state: State = 'unstarted'
  #run: GroupRun | undefined
  #done: (() => void) | undefined

  constructor (readonly calls: readonly Call[], private readonly stage: SchedulerHandle, private readonly rules: GroupRules) {}

  startNext (done: () => void): boolean {
    this.#state = 'waiting'
    this.#done = done
    this.rules.last = this.rules.last.then(() => this.#transact())
    return false
  }

  stop (): void {
    const run = this.#run as GroupRun
    switch (this.#state) {
      case 'waiting': return this.#refuse(notStartedError())
      case 'committing': return this.#end(run.records.replaced(errorResponse(commitTimedOutError())))
      case 'running':
      case 'rolling back':
        run.stop(this.rules.handlerGraceMs)
        return this.#end(run.records.rolledBack())
    }
  }

  async #transact (): Promise<void> {
    if (this.#state === 'ended') return
    const { parent, server } = this.stage.context
    if (server.closing) return this.#refuse(serverClosingError())
    try {
      await this.rules.transaction((handle) => this.#runCalls(handle), parent)
      this.#afterHook(true)
    } catch (error) {
      if (!(error instanceof RollBack)) this.#log(error, '"transaction" failed')
      this.#afterHook(false)
    }
  }

  /** What the app's hook gets as `run`. */
  async #runCalls (handle: unknown): Promise<void> {
    if (this.#state === 'ended' || this.#state === 'running') throw new RollBack()
    // A retry starts over.
    this.#run?.records.discard()
    const run = this.#run = new GroupRun(this.calls, this.stage, handle)
    this.#state = 'running'
    await run.run()
    if (this.#state !== 'running') throw new RollBack()
    this.#state = run.records.firstFailure === undefined ? 'committing' : 'rolling back'
    if (run.records.firstFailure !== undefined) throw new RollBack()
  }

  #afterHook (resolved: boolean): void {
    const run = this.#run as GroupRun
    switch (this.#state) {
      case 'waiting':
        if (resolved) this.#log(undefined, '"transaction" resolved without calling "run"')
        return this.#refuse(beginFailedError())
      case 'running':
        if (resolved) this.#log(undefined, '"transaction" resolved without waiting for "run"')
        run.stop(this.rules.handlerGraceMs)
        return this.#end(run.records.replaced(errorResponse(commitFailedError())))
      case 'rolling back': return this.#end(run.records.rolledBack())
      case 'committing': return this.#end(resolved ? run.records.committed() : run.records.replaced(errorResponse(commitFailedError())))
    }
  }

  #refuse (error: BatchError): void {
    const response = errorResponse(error)
    this.#end(this.calls.map((call) => ({ call, response })))
  }

  #end (outcomes: readonly CallRecord[]): void {
    this.#state = 'ended'
    // It would keep the responses' bodies alive.
    this.#run = undefined
    publishRecords(outcomes, this.stage)
    this.#done?.()
  }

  #log (error: unknown, message: string): void {
    const batchGroup = truncate(this.calls[0].spec.group as string)
    this.stage.context.parent.log.error({ err: error, batchGroup }, message)
  }
}

/** What `run` rejects with. It is no fault of the app's, and so is not logged. */
class RollBack extends Error {
  constructor () {
    super('The group did not succeed, so its transaction must be rolled back')
  }
}
