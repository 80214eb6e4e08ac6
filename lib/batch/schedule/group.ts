import type { BatchOptions } from '../../../types/options.js'
import { errorResult } from '../../dispatch/result.js'
import {
  beginFailed, closing, commitFailed, commitTimedOut, notStarted, shorten, type BatchError
} from '../../errors.js'
import type { Call } from '../call.js'
import type { Outcome } from '../outcome.js'
import { GroupRun } from './group-run.js'
import type { Stage, Unit } from './unit.js'

/** What the groups of one batch share. */
export interface GroupRules {
  readonly transaction: NonNullable<BatchOptions['transaction']>
  /** How long a stopped group waits for a handler before it rolls back. */
  readonly patience: number
  /** Settles when the last group to start has left its transaction. The next waits, so a batch holds one connection. */
  last: Promise<void>
}

type State = 'unstarted' | 'waiting' | 'running' | 'committing' | 'rolling back' | 'ended'

/** Calls that run one by one in the app's transaction. Their outcomes are told when it is over, all at once. */
export class Group implements Unit {
  #state: State = 'unstarted'
  #run: GroupRun | undefined
  #done: (() => void) | undefined

  constructor (readonly calls: readonly Call[], private readonly stage: Stage, private readonly rules: GroupRules) {}

  startNext (done: () => void): boolean {
    this.#state = 'waiting'
    this.#done = done
    this.rules.last = this.rules.last.then(() => this.#transact())
    return false
  }

  stop (): void {
    const run = this.#run as GroupRun
    switch (this.#state) {
      case 'waiting': return this.#refuse(notStarted())
      case 'committing': return this.#end(run.replaced(errorResult(commitTimedOut())))
      case 'running':
      case 'rolling back':
        run.stop(this.rules.patience)
        return this.#end(run.rolledBack())
    }
  }

  async #transact (): Promise<void> {
    if (this.#state === 'ended') return
    const { parent, server } = this.stage.context
    if (server.closing) return this.#refuse(closing())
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
    this.#run?.discard()
    const run = this.#run = new GroupRun(this.calls, this.stage, handle)
    this.#state = 'running'
    await run.run()
    if (this.#state !== 'running') throw new RollBack()
    this.#state = run.culprit === undefined ? 'committing' : 'rolling back'
    if (run.culprit !== undefined) throw new RollBack()
  }

  #afterHook (resolved: boolean): void {
    const run = this.#run as GroupRun
    switch (this.#state) {
      case 'waiting':
        if (resolved) this.#log(undefined, '"transaction" resolved without calling "run"')
        return this.#refuse(beginFailed())
      case 'running':
        if (resolved) this.#log(undefined, '"transaction" resolved without waiting for "run"')
        run.stop(this.rules.patience)
        return this.#end(run.replaced(errorResult(commitFailed())))
      case 'rolling back': return this.#end(run.rolledBack())
      case 'committing': return this.#end(resolved ? run.committed() : run.replaced(errorResult(commitFailed())))
    }
  }

  #refuse (error: BatchError): void {
    const result = errorResult(error)
    this.#end(this.calls.map((call) => ({ call, result })))
  }

  #end (outcomes: readonly Outcome[]): void {
    this.#state = 'ended'
    // It would keep the responses' bodies alive.
    this.#run = undefined
    for (const outcome of outcomes) {
      if (outcome.item === undefined) this.stage.end(outcome)
      else this.stage.endItem(outcome)
    }
    this.#done?.()
  }

  #log (error: unknown, message: string): void {
    const batchGroup = shorten(this.calls[0].spec.group as string)
    this.stage.context.parent.log.error({ err: error, batchGroup }, message)
  }
}

/** What `run` rejects with. It is no fault of the app's, and so is not logged. */
class RollBack extends Error {
  constructor () {
    super('The group did not succeed, so its transaction must be rolled back')
  }
}
