import { AsyncResource } from 'node:async_hooks'
import { errorResult, withoutBodies, type Result } from '../../dispatch/result.js'
import { dependencyFailed, notStarted } from '../../errors.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import type { Outcome } from '../outcome.js'
import { UnitQueue } from './queue.js'
import type { Stage, Unit } from './unit.js'

export interface ScheduleRules {
  readonly concurrency: number
  readonly timeout: number
  /** No unit runs after a call has had such a result. */
  readonly stopsAt?: (result: Result) => boolean
  /** Has the outcomes of calls that these depend on, and that are not among them. */
  readonly outer?: Stage
}

const NOT_STARTED = errorResult(notStarted())

/**
 * Decides when each unit starts: after its own dependencies, within the concurrency, and before the deadline.
 * It owns the outcomes, which are all that changes while a batch runs.
 */
export class Scheduler implements Stage {
  readonly #queue: UnitQueue
  readonly #outcomes = new Map<Call, Outcome>()
  readonly #listeners: Array<(outcome: Outcome) => void> = []
  /** The batch's own async context, to which every outcome returns. */
  readonly #scope = new AsyncResource('FastifyBatch')
  /** The unit that has been started and has more to start. */
  #current: Unit | undefined
  #deadline = Infinity
  #running = 0
  #unended = 0
  #firstFailure: Outcome | undefined
  #paused = false
  #stopped = false
  #endSleep: (() => void) | undefined

  constructor (
    readonly context: BatchContext,
    private readonly rules: ScheduleRules,
    unitsOn: (stage: Stage) => Unit[]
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
  onEnded (listener: (outcome: Outcome) => void): void {
    this.#listeners.push(listener)
  }

  /** Those of the calls that have ended so far, in the order in which they did. */
  outcomes (): Outcome[] {
    return [...this.#outcomes.values()]
  }

  outcomeOf (call: Call): Outcome {
    return (this.#outcomes.get(call) ?? this.rules.outer?.outcomeOf(call)) as Outcome
  }

  /** Lets go of a body that has been passed on. */
  dropBody (call: Call): void {
    const outcome = this.outcomeOf(call)
    this.#outcomes.set(call, { ...outcome, result: withoutBodies(outcome.result) })
  }

  end (outcome: Outcome): void {
    this.#outcomes.set(outcome.call, outcome)
    this.#unended--
    if (this.rules.stopsAt?.(outcome.result) === true) this.#firstFailure ??= outcome
    this.#queue.release(outcome)
    this.#tell(outcome)
    this.#wake()
  }

  endItem (outcome: Outcome): void {
    this.#tell(outcome)
  }

  #tell (outcome: Outcome): void {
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
      this.#skip(turn.unit, errorResult(dependencyFailed(failure.call.spec.name, failure.result.status)))
    }
  }

  #skip ({ calls }: Unit, result: Result): void {
    for (const call of calls) this.end({ call, result })
  }

  readonly #done = (): void => {
    this.#running--
    this.#wake()
  }
}
