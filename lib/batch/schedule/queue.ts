import { errorResponse, type CallResponse } from '../../dispatch/call-response.js'
import { notStartedError } from '../../errors/index.js'
import type { CallRecord } from '../call-record.js'
import type { Call } from '../call.js'
import { dependencyFailedResponse, isBlocking } from './inputs.js'
import type { Scope, Unit } from './unit.js'

interface Entry {
  readonly unit: Unit
  /** The number of dependencies that have yet to end. */
  blockers: number
  /** The dependency that keeps the unit from running, if there is one. */
  failure: CallRecord | undefined
  state: 'unseen' | 'waiting' | 'started'
}

export const NOT_STARTED_RESPONSE = errorResponse(notStartedError())

/** Starts the units of a batch, a group or a row in their given order, but none before its dependencies have ended. */
export class UnitQueue {
  readonly #entries: Entry[]
  /** This has only the calls that depend on others. */
  #entryByCall: Map<Call, Entry> | undefined
  /** The units that were blocked when their turn came, and are free now. They go before later units. */
  readonly #unblocked: Entry[] = []
  #nextUnblocked = 0
  #nextUnseen = 0

  constructor (units: readonly Unit[], private readonly scope: Scope) {
    this.#entries = units.map((unit) => ({ unit, blockers: 0, failure: undefined, state: 'unseen' }))
    for (const entry of this.#entries) {
      for (const call of entry.unit.calls) {
        if (call.dependencies.length > 0) (this.#entryByCall ??= new Map()).set(call, entry)
      }
    }
    for (const { calls } of units) {
      for (const call of calls) this.#forEachDependant(call, (entry) => { entry.blockers++ })
    }
  }

  /** Whether there are units that may be ready. Those that turn out to be blocked wait for `release`. */
  get hasCandidates (): boolean {
    return this.#nextUnblocked < this.#unblocked.length || this.#nextUnseen < this.#entries.length
  }

  /** Starts the next unit that is ready, or ends it if a dependency or the given earlier call has failed. */
  startNext (done: () => void, earlierFailure?: CallRecord): void {
    const entry = this.#takeReadyEntry()
    if (entry === undefined) return done()
    entry.state = 'started'
    const failure = earlierFailure ?? entry.failure
    if (failure === undefined) return entry.unit.startNext(done)
    this.#endWithoutRunning(entry.unit, dependencyFailedResponse(failure))
    done()
  }

  /** Frees the units that waited for a call. */
  release (record: CallRecord): void {
    this.#forEachDependant(record.call, (entry, dependant) => {
      if (entry.blockers === 0) return
      // A call with conditions must test those first, because it is skipped and not failed if they do not hold.
      const needs = dependant.conditions.length === 0 ? dependant.inputs.get(record.call)?.needs : undefined
      if (needs !== undefined && isBlocking(record, needs)) entry.failure = record
      // One failure decides the matter, so the unit does not wait for its other dependencies.
      entry.blockers = entry.failure === undefined ? entry.blockers - 1 : 0
      if (entry.blockers === 0 && entry.state === 'waiting') this.#unblocked.push(entry)
    })
  }

  /** Stops the units that have started, and ends the others as not started. */
  stop (): void {
    for (const { unit, state } of this.#entries) {
      if (state === 'started') unit.stop()
      else this.#endWithoutRunning(unit, NOT_STARTED_RESPONSE)
    }
  }

  #takeReadyEntry (): Entry | undefined {
    if (this.#nextUnblocked < this.#unblocked.length) return this.#unblocked[this.#nextUnblocked++]
    while (this.#nextUnseen < this.#entries.length) {
      const entry = this.#entries[this.#nextUnseen++]
      if (entry.blockers === 0) return entry
      entry.state = 'waiting'
    }
  }

  #endWithoutRunning ({ calls }: Unit, response: CallResponse): void {
    for (const call of calls) this.scope.end({ call, response })
  }

  /** Visits those dependants of a call that are in other units of this queue. */
  #forEachDependant (call: Call, visit: (entry: Entry, dependant: Call) => void): void {
    for (const dependant of call.dependants) {
      const entry = this.#entryByCall?.get(dependant)
      if (entry !== undefined && (call.group === undefined || entry.unit.calls !== call.group)) visit(entry, dependant)
    }
  }
}
