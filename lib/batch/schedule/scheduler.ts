import { AsyncResource } from 'node:async_hooks'
import { errorResponse, withoutBodies, type CallResponse } from '../../dispatch/call-response.js'
import { dependencyFailedError, notStartedError } from '../../errors/index.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import type { CallRecord } from '../call-record.js'
import { UnitQueue } from './queue.js'
import type { SchedulerHandle, Unit } from './unit.js'

export interface ScheduleRules {
  readonly concurrency: number
  readonly timeout: number
  /** No unit runs after a call has had such a response. */
  readonly stopsBatch?: (response: CallResponse) => boolean
  /** Has the outcomes of calls that these depend on, and that are not among them. */
  readonly outer?: SchedulerHandle
}

const NOT_STARTED = errorResponse(notStartedError())

/**
 * Decides when each unit starts: after its own dependencies, within the concurrency, and before the deadline.
 * It owns the outcomes, which are all that changes while a batch runs.
 */
export class Scheduler implements SchedulerHandle {
  readonly #queue: UnitQueue
  readonly #outcomes = new Map<Call, CallRecord>()
  readonly #listeners: Array<(outcome: CallRecord) => void> = []
  /** The batch's own async context, to which every outcome returns. */
  readonly #scope = new AsyncResource('FastifyBatch')
  /** The unit that has been started and has more to start. */
  #current: Unit | undefined
  #deadline = Infinity
  #running = 0
  #unended = 0
  #firstFailure: CallRecord | undefined
  #paused = false
  #stopped = false
  #endSleep: (() => void) | undefined

  constructor (
    readonly context: BatchContext,
    private readonly rules: ScheduleRules,
    unitsOn: (stage: SchedulerHandle) => Unit[]
  ) {
    const units = unitsOn(this)
    this.#queue = new UnitQueue(units)
    for (const { calls } of units) this.#unended += calls.length
  }

  /** Resolves when every call has ended. Units start from this loop only, so none inherits another's async context. */
  async run (): Promise<void> {
    this.#deadline = performance.now() + this.rules.timeout
    const timer = setTimeout(() => this.stop(), this.rules.timeout)
    while (this.#unended > 0) {
      const woken = new Promise<void>((resolve) => { this.#endSleep = resolve })
      // The clock is read too, because handlers that never wait would keep the timer from firing.
      while (this.#hasRoom && this.timeLeft > 0 && this.#startNext());
      await woken
    }
    clearTimeout(timer)
  }

  get timeLeft (): number {
    return Math.max(this.#deadline - performance.now(), 0)
  }

  /** Aborts what is running, and ends the rest as not started. */
  stop (): void {
    if (this.#stopped || this.#unended === 0) return
    this.#stopped = true
    for (const { unit, taken } of this.#queue.all()) {
      if (taken) unit.stop()
      else this.#skip(unit, NOT_STARTED)
    }
  }

  /** While paused, nothing starts. The deadline goes on. */
  setPaused (paused: boolean): void {
    this.#paused = paused
    if (!paused) this.#wake()
  }

  /** The listener hears of items too. */
  onEnded (listener: (outcome: CallRecord) => void): void {
    this.#listeners.push(listener)
  }

  /** Those of the calls that have ended so far, in the order in which they did. */
  listRecords (): CallRecord[] {
    return [...this.#outcomes.values()]
  }

  getRecord (call: Call): CallRecord {
    return (this.#outcomes.get(call) ?? this.rules.outer?.getRecord(call)) as CallRecord
  }

  /** Lets go of a body that has been passed on. */
  dropBody (call: Call): void {
    const outcome = this.getRecord(call)
    this.#outcomes.set(call, { ...outcome, response: withoutBodies(outcome.response) })
  }

  end (outcome: CallRecord): void {
    this.#outcomes.set(outcome.call, outcome)
    this.#unended--
    if (this.rules.stopsBatch?.(outcome.response) === true) this.#firstFailure ??= outcome
    this.#queue.release(outcome)
    this.#tell(outcome)
    this.#wake()
  }

  endItem (outcome: CallRecord): void {
    this.#tell(outcome)
  }

  #tell (outcome: CallRecord): void {
    for (const listener of this.#listeners) this.#scope.runInAsyncScope(listener, undefined, outcome)
  }

  /** Resolving a promise a second time is slow: V8 reports it to Node. */
  #wake (): void {
    this.#endSleep?.()
    this.#endSleep = undefined
  }

  get #hasRoom (): boolean {
    return !this.#paused && !this.#stopped && this.#running < this.rules.concurrency
  }

  /** Returns whether there was anything to start. */
  #startNext (): boolean {
    const unit = this.#current ?? this.#nextUnit()
    if (unit === undefined) return false
    this.#running++
    // A scope of its own, so that what a hook enters with `enterWith` stays in its call.
    const hasMore = new AsyncResource('FastifyBatchCall').runInAsyncScope(unit.startNext, unit, this.#done)
    this.#current = hasMore ? unit : undefined
    return true
  }

  #nextUnit (): Unit | undefined {
    for (let turn = this.#queue.take(); turn !== undefined; turn = this.#queue.take()) {
      const failure = this.#firstFailure ?? turn.failure
      if (failure === undefined) return turn.unit
      this.#skip(turn.unit, errorResponse(dependencyFailedError(failure.call.spec.name, failure.response.status)))
    }
  }

  #skip ({ calls }: Unit, response: CallResponse): void {
    for (const call of calls) this.end({ call, response })
  }

  readonly #done = (): void => {
    this.#running--
    this.#wake()
  }
}
