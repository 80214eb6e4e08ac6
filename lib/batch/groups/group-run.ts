import { HandlerTracker } from '../../dispatch/transaction/handler-tracker.js'
import type { Call } from '../call.js'
import { createUnit } from '../schedule/create-unit.js'
import { Scheduler } from '../schedule/scheduler.js'
import type { SchedulerHandle } from '../schedule/unit.js'
import { GroupRecords } from './group-records.js'

/** One pass through a group's calls, with one transaction's handle. Nobody else hears of its outcomes. */
export class GroupRun {
  readonly records: GroupRecords
  readonly #scheduler: Scheduler
  readonly #handlers = new HandlerTracker()
  #handlerGraceMs: NodeJS.Timeout | undefined
  #isOver = false

  constructor (calls: readonly Call[], private readonly outer: SchedulerHandle, handle: unknown) {
    const context = { ...outer.context, transaction: { handle, handlers: this.#handlers } }
    const rules = { concurrency: 1, timeout: outer.timeLeft, outer }
    this.#scheduler = new Scheduler(context, rules, (stage) => calls.map((call) => createUnit(call, stage)))
    this.records = new GroupRecords(this.#scheduler)
  }

  /** Resolves when no handler can use the handle any more. Its next query would land outside the transaction. */
  async run (): Promise<void> {
    await this.#scheduler.run()
    await this.#handlers.idle()
    this.#isOver = true
    clearTimeout(this.#handlerGraceMs)
    this.#handlers.close()
  }

  /** Ends every call now. A handler that is still at work gets `handlerGraceMs` milliseconds more. */
  stop (handlerGraceMs: number): void {
    this.#scheduler.stop()
    if (this.#isOver) return
    this.#handlerGraceMs ??= setTimeout(() => {
      this.outer.context.parent.log.error(
        'a handler in a group did not answer in time, and may outlive its transaction'
      )
      this.#handlers.close()
    }, handlerGraceMs).unref()
  }
}
