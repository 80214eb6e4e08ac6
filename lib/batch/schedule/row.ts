import { copyRecordWith, type CallRecord, type ItemPosition } from '../call-record.js'
import { findTopLevelCall, type Call, type RowPlan } from '../call.js'
import type { BatchContext } from '../context.js'
import type { CookieJar } from '../cookies/jar.js'
import type { CallCount } from '../limits/call-count.js'
import type { Item } from '../references/items.js'
import type { IdempotencyKeys } from './idempotency-keys.js'
import { UnitQueue } from './queue.js'
import type { SharedGets } from './shared-gets.js'
import type { TimeSlice } from './time-slice.js'
import type { Scope, Task, Unit } from './unit.js'

/** What all rows inside one top-level fan-out share, at any depth. */
export interface SharedByRows {
  /** GETs are not shared in a fan-out that contains a write, because a read might then miss that write. */
  readonly gets: SharedGets | undefined
  readonly idempotencyKeys: IdempotencyKeys
}

/** A running fan-out, as its rows see it. */
export interface RowOwner {
  readonly call: Call
  readonly plan: RowPlan
  /** The scheduler or row in which the fan-out itself runs. */
  readonly outer: Scope
  readonly jar: CookieJar | undefined
  readonly shared: SharedByRows
  readonly createUnit: (call: Call, scope: Scope) => Unit
  readonly onRowEnded: () => void
}

/** The calls of a fan-out for one item. The row orders them, and passes their records on to the scheduler. */
export class Row implements Scope, Task {
  readonly context: BatchContext
  readonly callCount: CallCount
  readonly timeSlice: TimeSlice
  readonly row = this
  readonly jar: CookieJar | undefined
  readonly shared: SharedByRows
  units: readonly Unit[]
  /** The records of the calls that have ended, by rank. */
  readonly records: CallRecord[] = []
  /** The row drops its queue and its units when it ends, because a fan-out may keep thousands of ended rows. */
  #queue: UnitQueue | undefined
  #remainingCalls: number
  #isWaitingForTurn = false

  constructor (private readonly owner: RowOwner, readonly item: Item, readonly position: ItemPosition) {
    const { outer, plan, createUnit } = owner
    this.context = outer.context
    this.callCount = outer.callCount
    this.timeSlice = outer.timeSlice
    this.jar = owner.jar
    this.shared = owner.shared
    this.units = plan.calls.map((call) => createUnit(call, this))
    this.#queue = new UnitQueue(this.units, this)
    this.#remainingCalls = plan.calls.length
  }

  startNext (done: () => void): void {
    const queue = this.#queue
    if (queue === undefined) return done()
    // The row asks for its next turn first, so that a fan-out inside it, which asks later, goes before that turn.
    this.#isWaitingForTurn = this.units.length > 1 && queue.hasCandidates
    if (this.#isWaitingForTurn) this.requeue(this)
    queue.startNext(done)
  }

  stop (): void {
    this.#queue?.stop()
  }

  getRecord (call: Call): CallRecord {
    return call.parent === this.owner.call ? this.records[call.rank - 1] : this.owner.outer.getRecord(call)
  }

  /** Returns the current item of this row's fan-out, or of one that encloses it. */
  getItem (fanOut: Call): Item {
    return fanOut === this.owner.call ? this.item : (this.owner.outer.row as Row).getItem(fanOut)
  }

  /** Names what a job records for a call of this row. A fan-out with `calls` is recorded as a whole. */
  getRecordedCall (): Pick<CallRecord, 'call' | 'item'> {
    const { call } = this.owner
    return this.#isInsideCalls ? { call: findTopLevelCall(call) } : { call, item: this.position }
  }

  /** The calls of all rows, in order, get priorities between that of their fan-out and that of the call after it. */
  getCookiePriority (call: Call): number {
    const { call: fanOut, plan, outer } = this.owner
    const start = outer.row?.getCookiePriority(fanOut) ?? fanOut.rank
    return start + (this.position.index * plan.calls.length + call.rank - 1) * this.#getPriorityStep()
  }

  end (record: CallRecord): void {
    const { call: fanOut, plan, onRowEnded } = this.owner
    this.records[record.call.rank - 1] = record
    const queue = this.#queue as UnitQueue
    queue.release(record)
    const call = plan.byName === undefined ? fanOut : record.call
    this.endItem(copyRecordWith(record, { call, item: this.position, isInsideRow: this.#isInsideCalls }))

    if (--this.#remainingCalls === 0) {
      this.#queue = undefined
      this.units = []
      onRowEnded()
    } else if (!this.#isWaitingForTurn && queue.hasCandidates) {
      this.#isWaitingForTurn = true
      this.requeue(this)
    }
  }

  endItem (record: CallRecord): void {
    this.owner.outer.endItem(record)
  }

  requeue (task: Task): void {
    this.owner.outer.requeue(task)
  }

  get #isInsideCalls (): boolean {
    return this.owner.plan.byName !== undefined || this.owner.call.parent !== undefined
  }

  #getPriorityStep (): number {
    const { plan, outer: { row } } = this.owner
    return (row === undefined ? 1 : row.#getPriorityStep()) / (this.position.count * plan.calls.length)
  }
}
