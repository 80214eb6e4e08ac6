// The scheduler decides when each part of a batch starts: after its dependencies, within the concurrency, and before
// the deadline. The plan (../plan) never changes while a batch runs: results live in the records that the scheduler
// collects. Units do the work: a single call, a fan-out, or a group, which runs a scheduler of its own inside its
// transaction. The route, the stream and the job recorder learn of results through `onEnded`.

import { AsyncResource } from 'node:async_hooks'
import { withoutBodies, type CallResponse } from '../../dispatch/call-response.js'
import type { CallRecord } from '../call-record.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import type { CallCount } from '../limits/call-count.js'
import { UnitQueue } from './queue.js'
import { TimeSlice } from './time-slice.js'
import type { SchedulerHandle, Task, Unit } from './unit.js'

export interface ScheduleRules {
  readonly concurrency: number
  readonly timeout: number
  /** No unit runs after a call has had a response for which this returns true. */
  readonly stopsBatch?: (response: CallResponse) => boolean
  /** The scheduler of a group gets the batch's scheduler here, which has the records of the calls outside the group. */
  readonly outer?: SchedulerHandle
}

export class Scheduler implements SchedulerHandle {
  readonly callCount: CallCount
  readonly timeSlice: TimeSlice
  /** The scheduler's own units are top-level, and so run in no row. */
  readonly row = undefined
  readonly #queue: UnitQueue
  /** This stack holds the fan-outs and rows with calls left. Taking the newest first keeps the rows in order. */
  readonly #tasksWithMoreWork: Task[] = []
  readonly #records = new Map<Call, CallRecord>()
  readonly #listeners: Array<(record: CallRecord) => void> = []
  /** Listeners run in the batch's own async context, and not in that of the call that has ended. */
  readonly #asyncContext = new AsyncResource('FastifyBatch')
  #deadline = Infinity
  #running = 0
  #remainingCalls = 0
  #firstFatalRecord: CallRecord | undefined
  #paused = false
  #stopped = false
  #wakeLoop: (() => void) | undefined

  constructor (
    readonly context: BatchContext,
    private readonly rules: ScheduleRules,
    createUnits: (scheduler: SchedulerHandle) => Unit[]
  ) {
    // A group that is retried must give back what its scheduler has counted.
    this.callCount = context.callCount.fork()
    this.timeSlice = rules.outer?.timeSlice ?? new TimeSlice()
    const units = createUnits(this)
    this.#queue = new UnitQueue(units, this)
    for (const { calls } of units) this.#remainingCalls += calls.length
  }

  /** Resolves when every call has ended. Units start from this loop only, so none inherits another's async context. */
  async run (): Promise<void> {
    this.#deadline = performance.now() + this.rules.timeout
    const timer = setTimeout(() => this.stop(), this.rules.timeout)
    while (this.#remainingCalls > 0) {
      if (this.#hasRoomAndWork && this.timeSlice.needsPause) await this.timeSlice.pause()
      // The clock is read too, because the deadline's timer cannot fire in the middle of a time slice.
      if (this.#hasRoomAndWork && this.timeLeft > 0) this.#startNext()
      else if (this.#remainingCalls > 0) await new Promise<void>((resolve) => { this.#wakeLoop = resolve })
    }
    clearTimeout(timer)
  }

  get timeLeft (): number {
    return Math.max(this.#deadline - performance.now(), 0)
  }

  /** Aborts what is running, and ends the rest as not started. */
  stop (): void {
    if (this.#stopped || this.#remainingCalls === 0) return
    this.#stopped = true
    this.#queue.stop()
    this.#tasksWithMoreWork.length = 0
  }

  /** Nothing starts while the scheduler is paused, but the deadline still applies. */
  setPaused (paused: boolean): void {
    this.#paused = paused
    if (!paused) this.#wake()
  }

  /** The listener gets the record of every call. The calls inside a fan-out are reported before the fan-out. */
  onEnded (listener: (record: CallRecord) => void): void {
    this.#listeners.push(listener)
  }

  /** Lists the records of the top-level calls that have ended so far, in the order in which they ended. */
  listRecords (): CallRecord[] {
    return [...this.#records.values()]
  }

  getRecord (call: Call): CallRecord {
    return (this.#records.get(call) ?? this.rules.outer?.getRecord(call)) as CallRecord
  }

  /** Frees the body of a call whose result has been sent on. */
  dropBody (call: Call): void {
    const record = this.getRecord(call)
    this.#records.set(call, { ...record, response: withoutBodies(record.response), responseBeforeSelect: undefined })
  }

  end (record: CallRecord): void {
    this.#records.set(record.call, record)
    this.#remainingCalls--
    if (this.rules.stopsBatch?.(record.response) === true) this.#firstFatalRecord ??= record
    this.#queue.release(record)
    this.#emit(record)
    this.#wake()
  }

  endItem (record: CallRecord): void {
    this.#emit(record)
  }

  requeue (task: Task): void {
    if (this.#stopped) return
    this.#tasksWithMoreWork.push(task)
    this.#wake()
  }

  #emit (record: CallRecord): void {
    for (const listener of this.#listeners) this.#asyncContext.runInAsyncScope(listener, undefined, record)
  }

  /** The resolver is dropped after use, because resolving a promise a second time is slow in V8. */
  #wake (): void {
    this.#wakeLoop?.()
    this.#wakeLoop = undefined
  }

  get #hasRoomAndWork (): boolean {
    const hasWork = this.#tasksWithMoreWork.length > 0 || this.#queue.hasCandidates
    return hasWork && !this.#paused && !this.#stopped && this.#running < this.rules.concurrency
  }

  #startNext (): void {
    const task = this.#tasksWithMoreWork.pop()
    this.#running++
    // Each call gets an async context of its own, so that what a hook sets with `enterWith` stays in that call.
    new AsyncResource('FastifyBatchCall').runInAsyncScope(() => {
      if (task === undefined) this.#queue.startNext(this.#releaseSlot, this.#firstFatalRecord)
      else task.startNext(this.#releaseSlot)
    })
  }

  readonly #releaseSlot = (): void => {
    this.#running--
    this.timeSlice.noteWorkEnded()
    this.#wake()
  }
}
