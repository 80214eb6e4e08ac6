import { errorResponse, fanOutResponse, rowsResponse, type CallResponse } from '../../dispatch/call-response.js'
import { rowsTooLargeError } from '../../errors/index.js'
import { getWholeResponse, hasUnexpectedFailure, type CallRecord } from '../call-record.js'
import type { Call, RowPlan } from '../call.js'
import { mergeJars, type CookieJar } from '../cookies/jar.js'
import type { Item } from '../references/items.js'
import { IdempotencyKeys } from './idempotency-keys.js'
import { Inputs } from './inputs.js'
import { NOT_STARTED_RESPONSE } from './queue.js'
import { Reservation } from './reservation.js'
import { Row, type RowOwner } from './row.js'
import { SharedGets } from './shared-gets.js'
import { SingleCall } from './single-call.js'
import type { Scope, Unit } from './unit.js'

/** Rows are prepared in steps of about this many calls, so that the batch can yield to the event loop between steps. */
const CALLS_PER_STEP = 128
/** This is about what a call of a row adds to the response if it has no body, or an error of the plugin's. */
const BYTES_PER_ROW_CALL = 256

/** The rows that a fan-out is preparing, and what they need of the limits. */
interface Preparation {
  readonly owner: RowOwner
  readonly items: readonly Item[]
  readonly reservation: Reservation
}

/**
 * Runs a row of calls for each item of an array. It first prepares every row and counts the calls that are certain to
 * run. So a fan-out that is too large is refused with nothing run, and does not stop halfway.
 */
export class FanOut implements Unit {
  readonly calls: readonly [Call]
  readonly #plan: RowPlan
  #state: 'new' | 'preparing' | 'running' | 'ended' = 'new'
  #preparation: Preparation | undefined
  #jar: CookieJar | undefined
  #rows: Row[] = []
  #startedRows = 0
  #endedRows = 0

  constructor (
    private readonly call: Call,
    private readonly scope: Scope,
    private readonly createUnit: RowOwner['createUnit']
  ) {
    this.calls = [call]
    this.#plan = call.row as RowPlan
  }

  startNext (done: () => void): void {
    if (this.#state === 'new') this.#findItems()
    if (this.#state === 'preparing') this.#prepareRows(this.#preparation as Preparation)
    if (this.#state === 'preparing') this.scope.requeue(this)
    if (this.#state !== 'running') return done()

    const row = this.#rows[this.#startedRows++]
    if (this.#startedRows < this.#rows.length) this.scope.requeue(this)
    row.startNext(done)
  }

  stop (): void {
    if (this.#state === 'preparing') this.#refuse(NOT_STARTED_RESPONSE)
    if (this.#state === 'running') for (const row of this.#rows) row.stop()
  }

  #findItems (): void {
    const { call, scope } = this
    // A top-level call is counted from the start, but a fan-out sends no request of its own.
    if (call.parent === undefined) scope.callCount.add(-1, 0)
    const inputs = new Inputs(call, scope)
    this.#jar = inputs.jar
    const notRun = inputs.findReasonNotToRun()
    const list = notRun === undefined ? inputs.findItems() : { notRun }
    if ('notRun' in list) return this.#endWithoutRows(list.notRun)

    const reservation = new Reservation(scope.callCount, list.count, this.#plan.calls.length)
    const refusal = reservation.check() ?? this.#claimRowBytes(list.count)
    if (refusal !== undefined) return this.#endWithoutRows(refusal)
    this.#preparation = { owner: this.#createRowOwner(), items: list.items, reservation }
    this.#state = 'preparing'
  }

  #claimRowBytes (rows: number): CallResponse | undefined {
    const passed = this.scope.context.budget.claimOverhead(rows * countRowBytes(this.#plan))
    return passed && errorResponse(rowsTooLargeError(passed.option, passed.limit))
  }

  #createRowOwner (): RowOwner {
    const { call, scope, createUnit } = this
    const shared = scope.row?.shared ??
      { gets: this.#plan.hasWrite ? undefined : new SharedGets(), idempotencyKeys: new IdempotencyKeys() }
    const onRowEnded = (): void => { if (++this.#endedRows === this.#rows.length) this.#endWithRows() }
    return { call, plan: this.#plan, outer: scope, jar: this.#jar, shared, createUnit, onRowEnded }
  }

  #prepareRows ({ owner, items, reservation }: Preparation): void {
    const rows = this.#rows
    const { length: callsPerRow } = this.#plan.calls
    for (let calls = 0; calls < CALLS_PER_STEP && rows.length < items.length; calls += callsPerRow) {
      const row = new Row(owner, items[rows.length], { index: rows.length, count: items.length })
      this.scope.context.work.allowForRowCalls(callsPerRow)
      for (const unit of row.units) {
        if (unit instanceof SingleCall && unit.calls[0].dependencies.length === 0) unit.reserve(reservation)
      }
      rows.push(row)
    }

    const isPrepared = rows.length === items.length
    const refusal = isPrepared ? reservation.commit() : reservation.check()
    if (refusal !== undefined) return this.#refuse(refusal)
    if (!isPrepared) return
    this.#state = 'running'
    this.#preparation = undefined
    if (rows.length === 0 || callsPerRow === 0) this.#endWithRows()
  }

  /** Ends a fan-out whose rows were being prepared, and gives back the memory that they claimed. */
  #refuse (response: CallResponse): void {
    const { items } = this.#preparation as Preparation
    this.scope.context.budget.releaseOverhead(items.length * countRowBytes(this.#plan))
    this.#endWithoutRows(response)
  }

  #endWithoutRows (response: CallResponse): void {
    this.#end({ call: this.call, response, jar: this.#jar })
  }

  #endWithRows (): void {
    const { call, scope } = this
    const records: CallRecord[] = []
    for (const row of this.#rows) for (const record of row.records) records.push(record)
    // The calls that rows depend on pass on their cookies even if there turn out to be no rows.
    const dependencies = call.dependencies.map((other) => scope.getRecord(other))
    const hasSelection = records.some(({ responseBeforeSelect }) => responseBeforeSelect !== undefined)
    this.#end({
      call,
      isFanOutSummary: records.length > 0,
      hasOnlyExpectedFailures: !records.some(hasUnexpectedFailure),
      response: this.#combine(({ response }) => response),
      responseBeforeSelect: hasSelection ? this.#combine(getWholeResponse) : undefined,
      jar: mergeJars([{ jar: this.#jar }, ...dependencies, ...records])
    })
  }

  #combine (getResponse: (record: CallRecord) => CallResponse): CallResponse {
    const { byName } = this.#plan
    if (byName === undefined) return fanOutResponse(this.#rows.map(({ records }) => getResponse(records[0])))
    return rowsResponse(this.#rows.map((row) => {
      const responses = new Map<string, CallResponse>()
      byName.forEach((call, name) => responses.set(name, getResponse(row.getRecord(call))))
      return responses
    }))
  }

  #end (record: CallRecord): void {
    this.#state = 'ended'
    // These would keep the bodies of the responses alive.
    this.#rows = []
    this.#preparation = undefined
    this.scope.end(record)
  }
}

/** Every row repeats the names of its calls in the response, and those names can be long. */
export function countRowBytes ({ byName }: RowPlan): number {
  let bytes = 0
  for (const name of byName?.keys() ?? []) bytes += BYTES_PER_ROW_CALL + name.length
  return bytes
}
