import { errorResult, succeeded, type Result } from '../dispatch/result.js'
import { dependencyFailed, timedOut } from '../errors.js'
import type { Call } from './call.js'

export interface ScheduleRules {
  readonly concurrency: number
  readonly timeout: number
  /** Runs the calls one by one, and none after the first that fails. */
  readonly stopOnFailure: boolean
}

/** Runs one call, and reports its result, now or later. */
export type StartCall = (call: Call, onResult: (result: Result) => void) => void

/** Decides when each call starts: after its own dependencies, within the concurrency, and before the deadline. */
export class Scheduler {
  /** Told of each call as it ends. */
  onEnded: ((call: Call) => void) | undefined

  /** Calls that were blocked when their turn came, and no longer are. They go before later ones. */
  readonly #unblocked: Call[] = []
  #nextUnblocked = 0
  #nextUnseen = 0
  #running = 0
  #unended: number
  #firstFailure: Call | undefined
  #paused = false
  #wake: (() => void) | undefined

  constructor (private readonly calls: readonly Call[], private readonly rules: ScheduleRules, private readonly start: StartCall) {
    this.#unended = calls.length
  }

  /** Resolves when every call has ended. Calls start from this loop only, so none inherits another's async context. */
  async run (): Promise<void> {
    const deadline = performance.now() + this.rules.timeout
    const timer = setTimeout(() => this.stop(), this.rules.timeout)
    while (this.#unended > 0) {
      const woken = new Promise<void>((resolve) => { this.#wake = resolve })
      this.#startCalls(deadline)
      await woken
    }
    clearTimeout(timer)
  }

  /** Aborts the calls that are running. The others keep their "not started" result. */
  stop (): void {
    for (const call of this.calls) {
      if (call.state === 'ended') continue
      if (call.exchange === undefined) this.#end(call, call.result)
      else call.exchange.collector.fail(timedOut())
    }
  }

  /** While paused, no call starts. The deadline goes on. */
  setPaused (paused: boolean): void {
    this.#paused = paused
    if (!paused) this.#wake?.()
  }

  #startCalls (deadline: number): void {
    const concurrency = this.rules.stopOnFailure ? 1 : this.rules.concurrency
    // The clock is read too, because handlers that never wait would keep the timer from firing.
    while (!this.#paused && this.#running < concurrency && performance.now() < deadline) {
      const call = this.#nextCall()
      if (call === undefined) return
      call.state = 'running'
      this.#running++
      const failed = this.#firstFailure ?? call.dependencies.find(hasFailed)
      if (failed === undefined) this.start(call, (result) => this.#end(call, result))
      else this.#end(call, errorResult(dependencyFailed(failed.spec.name, failed.result.status)))
    }
  }

  #nextCall (): Call | undefined {
    if (this.#nextUnblocked < this.#unblocked.length) return this.#unblocked[this.#nextUnblocked++]
    while (this.#nextUnseen < this.calls.length) {
      const call = this.calls[this.#nextUnseen++]
      if (call.blockers === 0) return call
      call.state = 'waiting'
    }
  }

  #end (call: Call, result: Result): void {
    if (call.state === 'ended') return
    if (call.state === 'running') this.#running--
    call.state = 'ended'
    call.result = result
    call.exchange = undefined
    this.#unended--

    const failed = !succeeded(result)
    if (failed && this.rules.stopOnFailure) this.#firstFailure ??= call
    for (const dependant of call.dependants) {
      if (dependant.blockers === 0) continue
      // One failure decides it, so it need not wait for the rest.
      dependant.blockers = failed ? 0 : dependant.blockers - 1
      if (dependant.blockers === 0 && dependant.state === 'waiting') this.#unblocked.push(dependant)
    }
    this.onEnded?.(call)
    this.#wake?.()
  }
}

const hasFailed = (call: Call): boolean => call.state === 'ended' && !succeeded(call.result)
