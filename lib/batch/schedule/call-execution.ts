import { Exchange, type CallRequest } from '../../dispatch/transport/exchange.js'
import { dispatch } from '../../dispatch/index.js'
import { errorResponse, type CallResponse } from '../../dispatch/call-response.js'
import { serverClosingError, forbiddenError, notStartedError, timedOutError, type BatchError } from '../../errors/index.js'
import type { HeaderMap } from '../../headers.js'
import type { Call } from '../call.js'
import type { BatchContext, CallSpan } from '../context.js'
import { buildCookieHeader } from '../cookies/headers.js'
import { applyResponseCookies, type CookieJar } from '../cookies/jar.js'
import { cookieSortKey, toPublicOutcome, type ItemPosition, type CallRecord } from '../call-record.js'
import type { CheckedRequest } from '../plan/request.js'
import { normaliseUrl } from '../url.js'

/** A call whose turn has come, with all that it takes from others. */
export interface ReadyCall {
  readonly call: Call
  readonly item: ItemPosition | undefined
  readonly request: CheckedRequest
  readonly jar: CookieJar | undefined
}

/** Takes a call through its last steps: cookies, `allow`, a job's gate, dispatch. It ends exactly once. */
export class CallExecution {
  readonly #startedAt = performance.now()
  #span: CallSpan | undefined
  #exchange: Exchange | undefined
  #ended = false

  constructor (
    private readonly ready: ReadyCall,
    private readonly context: BatchContext,
    private readonly onEnd: (outcome: CallRecord) => void
  ) {}

  start (): void {
    const request = this.#request()
    this.#span = this.context.startSpan?.(request)
    if (this.#span === undefined) this.#ask(request)
    else this.#span.within(() => this.#ask(request))
  }

  stop (): void {
    if (this.#exchange === undefined) this.#end(errorResponse(notStartedError()))
    else this.#exchange.collector.fail(timedOutError())
  }

  #request (): CallRequest {
    const { call, item, jar, request: { method, url, body, headers: own } } = this.ready
    const { inherited, parent, transaction } = this.context
    const headers: HeaderMap = Object.assign({}, inherited, own)
    // The batch's `tracestate` belongs to the batch's `traceparent`.
    if (headers.traceparent !== inherited.traceparent && own.tracestate === undefined) delete headers.tracestate
    if (jar !== undefined) {
      headers.cookie = buildCookieHeader(headers, jar, url, parent.originalUrl)
      if (headers.cookie === '') delete headers.cookie
    }
    const info = {
      name: call.spec.name,
      parent,
      ...item && { index: item.index },
      ...transaction && { transaction: transaction.handle }
    }
    return { info, method, url, headers, body }
  }

  #ask (request: CallRequest): void {
    const { allow, beforeDispatch } = this.context
    if (allow === undefined && beforeDispatch === undefined) return this.#send(request)
    this.#refusalOf(request).then((refusal) => {
      if (refusal === undefined) this.#send(request)
      else this.#end(errorResponse(refusal))
    })
  }

  async #refusalOf (request: CallRequest): Promise<BatchError | undefined> {
    const { allow, beforeDispatch } = this.context
    if (allow !== undefined && !await isAllowed(allow, request)) return forbiddenError()
    return this.#ended ? undefined : await beforeDispatch?.(this.ready)
  }

  #send (request: CallRequest): void {
    // The batch may have been stopped while `allow` or the gate was thinking.
    if (this.#ended) return
    if (this.context.server.closing) return this.#end(errorResponse(serverClosingError()))
    this.#exchange = new Exchange(request, this.context, (response) => this.#end(response))
    dispatch(this.context.dispatcher, this.#exchange)
  }

  #end (response: CallResponse): void {
    if (this.#ended) return
    this.#ended = true
    const { call, item, request: { method, url }, jar } = this.ready
    const sent = { url, route: this.#exchange?.route, duration: performance.now() - this.#startedAt }
    const outcome = { call, item, response, sent, jar: applyResponseCookies(jar, response, { rank: cookieSortKey(this.ready), method, url }) }
    this.#span?.end(toPublicOutcome(outcome, this.context.basePath))
    this.onEnd(outcome)
  }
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
