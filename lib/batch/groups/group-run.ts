import { runInGroupContext } from '../../dispatch/transaction/group-context.js'
import type { GroupTransaction } from '../../dispatch/transaction/group-transaction.js'
import type { CallTransaction } from '../../dispatch/transaction/index.js'
import { commitRefusedError } from '../../errors/index.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import { createUnit } from '../schedule/create-unit.js'
import { Scheduler } from '../schedule/scheduler.js'
import type { SchedulerHandle } from '../schedule/unit.js'
import { GroupRecords } from './group-records.js'

/** One pass through the calls of a group, on a scheduler of its own. A retry is a new pass. */
export class GroupRun {
  readonly records: GroupRecords
  readonly #scheduler: Scheduler
  #callsEnded: Promise<void> | undefined
  /** It is known from `finishIn` on. */
  #transaction: GroupTransaction | undefined
  #graceTimer: NodeJS.Timeout | undefined
  #isOver = false

  constructor (calls: readonly Call[], private readonly outer: SchedulerHandle, transaction: CallTransaction) {
    const context = { ...outer.context, transaction, beforeDispatch: this.#waitForEarlierWork }
    const rules = { concurrency: 1, timeout: outer.timeLeft, outer }
    this.#scheduler = new Scheduler(context, rules, (scheduler) => calls.map((call) => createUnit(call, scheduler)))
    this.records = new GroupRecords(this.#scheduler)
  }

  /** Starts the calls unless they have started, and resolves when each has its response. */
  runCalls (): Promise<void> {
    return (this.#callsEnded ??= this.#scheduler.run())
  }

  /** Runs the calls to the end of their work, after which no hook or handler can use the transaction. */
  async finishIn (transaction: GroupTransaction): Promise<void> {
    this.#transaction = transaction
    await this.runCalls()
    await transaction.whenIdle()
    this.#isOver = true
    clearTimeout(this.#graceTimer)
  }

  get hasHiddenFailure (): boolean {
    return this.#transaction?.hasHiddenFailure === true
  }

  /** Ends every call at once. A handler that is still at work gets `graceMs` milliseconds more. */
  stop (graceMs: number): void {
    const transaction = this.#transaction
    this.#scheduler.stop()
    if (this.#isOver || transaction === undefined) return
    transaction.isStopped = true
    this.#graceTimer ??= setTimeout(() => {
      const { log } = this.outer.context.parent
      log.error('a handler in a group did not answer in time, and may outlive its transaction')
      transaction.abandonWork()
    }, graceMs).unref()
  }

  readonly #waitForEarlierWork: NonNullable<BatchContext['beforeDispatch']> = async (call) => {
    await this.#transaction?.whenIdle()
    if (this.hasHiddenFailure || this.#transaction?.isStopped === true) return commitRefusedError()
    // A job's store may use the group's pool, and its record must not be rolled back with the group.
    return await runInGroupContext(undefined, () => this.outer.context.beforeDispatch?.(call))
  }
}
