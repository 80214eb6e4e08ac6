import { countHeldBytes, errorResponse, type CallResponse } from '../../dispatch/call-response.js'
import { dispatch } from '../../dispatch/index.js'
import { Exchange, type CallRequest } from '../../dispatch/transport/exchange.js'
import {
  forbiddenError, notStartedError, serverClosingError, timedOutError, type BatchError
} from '../../errors/index.js'
import type { HeaderMap } from '../../headers.js'
import { toPublicOutcome, type CallRecord } from '../call-record.js'
import type { Call } from '../call.js'
import type { BatchContext, CallSpan } from '../context.js'
import { buildCookieHeader } from '../cookies/headers.js'
import { applyResponseCookies, type CookieJar } from '../cookies/jar.js'
import type { CheckedRequest } from '../plan/request.js'
import { normaliseUrl } from '../url.js'
import type { Scope } from './unit.js'

/** A call whose turn has come, with everything that it takes from other calls. */
export interface ReadyCall {
  readonly call: Call
  readonly request: CheckedRequest
  readonly jar: CookieJar | undefined
  readonly cookiePriority: number
}

/** Takes a call through its last steps: cookies, `allow`, `beforeDispatch` and dispatch. It ends exactly once. */
export class CallExecution {
  readonly #startedAt = performance.now()
  #span: CallSpan | undefined
  #exchange: Exchange | undefined
  #ended = false

  constructor (
    private readonly ready: ReadyCall,
    private readonly scope: Scope,
    private readonly onEnd: (record: CallRecord) => void
  ) {}

  start (): void {
    const request = this.#createRequest()
    this.#span = this.scope.context.startSpan?.(request)
    if (this.#span === undefined) this.#checkAndDispatch(request)
    else this.#span.within(() => this.#checkAndDispatch(request))
  }

  stop (): void {
    if (this.#exchange === undefined) this.#end(errorResponse(notStartedError()))
    else this.#exchange.collector.fail(timedOutError())
  }

  #createRequest (): CallRequest {
    const { call, request: { method, url, body } } = this.ready
    const { context, row } = this.scope
    const { name } = call.spec
    const { parent } = context
    const info = row === undefined ? { name, parent } : { name, parent, index: row.position.index }
    return { info, method, url, headers: mergeHeaders(this.ready, context), body }
  }

  #checkAndDispatch (request: CallRequest): void {
    const { allow, beforeDispatch } = this.scope.context
    if (allow === undefined && beforeDispatch === undefined) return this.#dispatch(request)
    this.#findReasonToBlock(request).then(async (error) => {
      if (error !== undefined) return this.#end(errorResponse(error))
      await this.scope.timeSlice.takeTurn()
      this.#dispatch(request)
    })
  }

  async #findReasonToBlock (request: CallRequest): Promise<BatchError | undefined> {
    const { context: { allow, beforeDispatch }, row } = this.scope
    if (allow !== undefined && !await isAllowed(allow, request)) return forbiddenError()
    return this.#ended ? undefined : await beforeDispatch?.(row?.getRecordedCall() ?? { call: this.ready.call })
  }

  #dispatch (request: CallRequest): void {
    const { context, timeSlice } = this.scope
    // The batch may have been stopped while the call waited for `allow` or `beforeDispatch`.
    if (this.#ended) return
    if (context.server.closing) return this.#end(errorResponse(serverClosingError()))
    timeSlice.noteCallStarted(request.body !== undefined)
    this.#exchange = new Exchange(request, context, (response) => this.#end(response))
    dispatch(context.dispatcher, this.#exchange)
  }

  #end (response: CallResponse): void {
    if (this.#ended) return
    this.#ended = true
    const { call, request: { method, url }, cookiePriority } = this.ready
    const { context, row } = this.scope
    const bytes = countHeldBytes(response)
    const record = {
      call,
      item: row?.position,
      response,
      heldBytes: bytes,
      sent: { url, route: this.#exchange?.route, duration: performance.now() - this.#startedAt, bytes, cookiePriority },
      jar: applyResponseCookies(this.ready.jar, response, { rank: cookiePriority, method, url })
    }
    this.#span?.end(toPublicOutcome(record, context.basePath))
    this.onEnd(record)
  }
}

/** Combines the caller's headers with the call's own, and with the cookies that its dependencies have set. */
export function mergeHeaders ({ request, jar }: ReadyCall, { inherited, parent }: BatchContext): HeaderMap {
  const headers: HeaderMap = Object.assign({}, inherited, request.headers)
  // The batch's `tracestate` belongs to the batch's `traceparent`, so a call with its own `traceparent` drops it.
  if (headers.traceparent !== inherited.traceparent && request.headers.tracestate === undefined) {
    delete headers.tracestate
  }
  if (jar !== undefined) {
    headers.cookie = buildCookieHeader(headers, jar, request.url, parent.originalUrl)
    if (headers.cookie === '') delete headers.cookie
  }
  return headers
}

async function isAllowed (
  allow: NonNullable<BatchContext['allow']>,
  { info: { name, parent }, method, url }: CallRequest
): Promise<boolean> {
  try {
    return await allow({ name, method, url: normaliseUrl(url) }, parent)
  } catch (error) {
    parent.log.error({ err: error, batchCall: name }, '"allow" threw, so the call is refused')
    return false
  }
}
