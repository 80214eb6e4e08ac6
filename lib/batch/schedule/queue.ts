import type { Call } from '../call.js'
import { blocks, type CallRecord } from '../call-record.js'
import type { Unit } from './unit.js'

/** A unit whose turn has come. */
export interface Turn {
  readonly unit: Unit
  /** The dependency that keeps it from running, if there is one. */
  readonly failure: CallRecord | undefined
}

interface Entry extends Turn {
  failure: CallRecord | undefined
  /** Dependencies that have yet to end. */
  blockers: number
  state: 'unseen' | 'waiting' | 'taken'
}

/** Gives out units in request order, but none before its dependencies have ended. */
export class UnitQueue {
  readonly #entries: Entry[]
  readonly #entryOf = new Map<Call, Entry>()
  /** Units that were blocked when their turn came, and no longer are. They go before later ones. */
  readonly #unblocked: Entry[] = []
  #nextUnblocked = 0
  #nextUnseen = 0

  constructor (units: readonly Unit[]) {
    this.#entries = units.map((unit) => ({ unit, failure: undefined, blockers: 0, state: 'unseen' }))
    for (const entry of this.#entries) {
      for (const call of entry.unit.calls) this.#entryOf.set(call, entry)
    }
    for (const call of this.#entryOf.keys()) this.#forDependants(call, (entry) => { entry.blockers++ })
  }

  take (): Turn | undefined {
    const entry = this.#nextUnblocked < this.#unblocked.length ? this.#unblocked[this.#nextUnblocked++] : this.#unseen()
    if (entry !== undefined) entry.state = 'taken'
    return entry
  }

  /** Every unit, and whether it has had its turn. */
  all (): Array<{ unit: Unit, taken: boolean }> {
    return this.#entries.map(({ unit, state }) => ({ unit, taken: state === 'taken' }))
  }

  /** Frees the units that waited for a call. */
  release (outcome: CallRecord): void {
    this.#forDependants(outcome.call, (entry, dependant) => {
      if (entry.blockers === 0) return
      if (blocks(outcome, dependant)) entry.failure = outcome
      // One failure decides it, so it need not wait for the rest.
      entry.blockers = entry.failure === undefined ? entry.blockers - 1 : 0
      if (entry.blockers === 0 && entry.state === 'waiting') this.#unblocked.push(entry)
    })
  }

  #unseen (): Entry | undefined {
    while (this.#nextUnseen < this.#entries.length) {
      const entry = this.#entries[this.#nextUnseen++]
      if (entry.blockers === 0) return entry
      entry.state = 'waiting'
    }
  }

  /** Those in other units of this queue. */
  #forDependants (call: Call, visit: (entry: Entry, dependant: Call) => void): void {
    for (const dependant of call.dependants) {
      const entry = this.#entryOf.get(dependant)
      if (entry !== undefined && entry !== this.#entryOf.get(call)) visit(entry, dependant)
    }
  }
}
