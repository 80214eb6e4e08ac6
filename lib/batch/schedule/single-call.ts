import { countHeldBytes, errorResponse, isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import { noRoomForRequestError, responseTooLargeError, selectionFailedError } from '../../errors/index.js'
import { copyRecordWith, type CallRecord, type SentRequest } from '../call-record.js'
import type { Call } from '../call.js'
import { applyResponseCookies } from '../cookies/jar.js'
import type { CheckedRequest } from '../plan/request.js'
import { selectParts } from '../select.js'
import { CallExecution, type ReadyCall } from './call-execution.js'
import { Inputs } from './inputs.js'
import { Reservation } from './reservation.js'
import type { SharedGet } from './shared-gets.js'
import type { Scope, Unit } from './unit.js'

/** What a call is going to do, as far as that can be worked out without building a body. */
interface Decision {
  readonly inputs: Inputs
  /** The call has this response if it is not going to run. */
  readonly notRun?: CallResponse
  /** A GET that may be shared has its request already, because the request decides which GETs are identical. */
  readonly shared?: { readonly get: SharedGet, readonly ready: ReadyCall }
}

/** A call that sends one request. It may be top-level, in a group, or in a row of a fan-out. */
export class SingleCall implements Unit {
  readonly calls: readonly [Call]
  /** A call has this before it starts if its fan-out has counted it in advance. */
  #decision: Decision | undefined
  #execution: CallExecution | undefined

  constructor (private readonly call: Call, private readonly scope: Scope) {
    this.calls = [call]
  }

  /** Adds the call to what its fan-out needs of `maxCalls`. The call must have no dependencies in its own row. */
  reserve (reservation: Reservation): void {
    this.#decision = this.#decide()
    if (this.#decision.notRun === undefined) reservation.addCall(this.#decision.shared?.get)
  }

  startNext (done: () => void): void {
    const { call, scope } = this
    const isReserved = this.#decision !== undefined
    const { inputs, notRun, shared } = this.#decision ?? this.#decide()
    this.#decision = undefined
    const endWithoutRunning = (response: CallResponse, wasCounted: boolean): void => {
      if (wasCounted) scope.callCount.add(-1, 0)
      scope.end({ call, response, jar: inputs.jar })
      done()
    }

    if (notRun !== undefined) return endWithoutRunning(notRun, call.parent === undefined)
    const refusal = call.parent === undefined || isReserved ? undefined : this.#count(shared?.get)
    if (refusal !== undefined) return endWithoutRunning(refusal, false)
    if (shared !== undefined) return this.#share(shared.get, shared.ready, done)

    const request = inputs.buildRequest()
    if ('notRun' in request) return endWithoutRunning(request.notRun, true)
    const { budget } = scope.context
    const builtBytes = Array.isArray(call.spec.body) ? (request.body as Buffer).length : 0
    const passed = budget.claimRequest(builtBytes)
    if (passed !== undefined) {
      return endWithoutRunning(errorResponse(noRoomForRequestError(passed.option, passed.limit)), true)
    }
    this.#execute(this.#toReadyCall(request, inputs), () => {
      budget.releaseRequest(builtBytes)
      done()
    })
  }

  /** A copy that is still waiting needs no stopping, because the GET that it waits for is stopped too. */
  stop (): void {
    this.#execution?.stop()
  }

  #decide (): Decision {
    const { call, scope } = this
    const inputs = new Inputs(call, scope)
    const notRun = inputs.findReasonNotToRun()
    const sharedGets = scope.row?.shared.gets
    if (notRun !== undefined || sharedGets === undefined || call.spec.method.toUpperCase() !== 'GET') {
      return { inputs, notRun }
    }
    const request = inputs.buildRequest()
    if ('notRun' in request) return { inputs, notRun: request.notRun }
    const ready = this.#toReadyCall(request, inputs)
    return { inputs, shared: { get: sharedGets.find(ready, scope.context), ready } }
  }

  #count (get: SharedGet | undefined): CallResponse | undefined {
    const reservation = new Reservation(this.scope.callCount)
    reservation.addCall(get)
    return reservation.commit()
  }

  #toReadyCall (request: CheckedRequest, { jar }: Inputs): ReadyCall {
    const { call, scope: { row } } = this
    return { call, request, jar, cookiePriority: row?.getCookiePriority(call) ?? call.rank }
  }

  #share (get: SharedGet, ready: ReadyCall, done: () => void): void {
    if (get.isStarted) {
      get.onEnded((original) => this.scope.end(this.#copy(original, ready)))
      return done()
    }
    get.isStarted = true
    this.#execute(ready, (record) => {
      get.end(record)
      done()
    })
  }

  #execute (ready: ReadyCall, afterEnd: (record: CallRecord) => void): void {
    const { call, scope } = this
    const keys = call.repeatsIdempotencyKey ? scope.row?.shared.idempotencyKeys : undefined
    const request = keys?.derive(ready.request, call.spec, scope.context.callHeaders)
    const keyed = request === undefined ? ready : { ...ready, request }
    this.#execution = new CallExecution(keyed, scope, (whole) => {
      // The execution would keep the response's body alive.
      this.#execution = undefined
      const record = this.#select(whole)
      scope.end(record)
      afterEnd(record)
    })
    this.#execution.start()
  }

  /** The whole body is freed at once, unless another call is going to read it. */
  #select (record: CallRecord): CallRecord {
    const { call: { spec: { select }, isReferenced }, scope: { context: { work, budget } } } = this
    const { response: whole } = record
    if (select === undefined || !isSuccess(whole)) return record

    let response: CallResponse
    try {
      response = selectParts(whole, select, work)
    } catch (error) {
      budget.release(whole.body.length)
      return withFailure(record, errorResponse(selectionFailedError((error as Error).message)))
    }
    if (isReferenced) return copyRecordWith(record, { response, responseBeforeSelect: whole })
    const heldBytes = Math.min(response.body.length, whole.body.length)
    budget.release(whole.body.length - heldBytes)
    return copyRecordWith(record, { response, heldBytes })
  }

  /** A copy shares the body and headers of the original, but the batch's response will hold them once more. */
  #copy (original: CallRecord, { request: { method, url }, jar, cookiePriority }: ReadyCall): CallRecord {
    const { response } = original
    const heldBytes = countHeldBytes(response)
    const { budget } = this.scope.context
    const passed = budget.claimOverhead(Object.values(response.headers).reduce((sum, { length }) => sum + length, 0))
    const refusal = passed ? responseTooLargeError(passed.option, passed.limit) : budget.claim(0, heldBytes)
    const copy = copyRecordWith(original, {
      heldBytes,
      sent: { ...original.sent as SentRequest, cookiePriority },
      jar: applyResponseCookies(jar, response, { rank: cookiePriority, method, url })
    })
    return refusal === undefined ? copy : withFailure(copy, errorResponse(refusal))
  }
}

/** The cookies stay, because the handler ran and may have changed what they stand for. */
function withFailure (record: CallRecord, failure: CallResponse): CallRecord {
  const { cookies, siteHeaders } = record.response
  const response = { ...failure, cookies, siteHeaders }
  return copyRecordWith(record, { response, responseBeforeSelect: undefined, heldBytes: 0 })
}
