import { Exchange, type CallRequest } from '../dispatch/carry/exchange.js'
import { dispatch } from '../dispatch/carry/index.js'
import { errorResult, type Result } from '../dispatch/result.js'
import { closing, forbidden, notStarted, timedOut, type BatchError } from '../errors.js'
import type { HeaderMap } from '../headers.js'
import type { Call } from './call.js'
import type { BatchContext, CallSpan } from './context.js'
import { cookieHeader } from './cookies/headers.js'
import { jarAfter, type CookieJar } from './cookies/jar.js'
import { rankOf, reportOf, type ItemPlace, type Outcome } from './outcome.js'
import type { CheckedRequest } from './request.js'
import { normaliseUrl } from './url.js'

/** A call whose turn has come, with all that it takes from others. */
export interface ReadyCall {
  readonly call: Call
  readonly item: ItemPlace | undefined
  readonly request: CheckedRequest
  readonly jar: CookieJar | undefined
}

/** Takes a call through its last steps: cookies, `allow`, a job's gate, dispatch. It ends exactly once. */
export class Attempt {
  readonly #startedAt = performance.now()
  #span: CallSpan | undefined
  #exchange: Exchange | undefined
  #ended = false

  constructor (
    private readonly ready: ReadyCall,
    private readonly context: BatchContext,
    private readonly onEnd: (outcome: Outcome) => void
  ) {}

  start (): void {
    const request = this.#request()
    this.#span = this.context.startSpan?.(request)
    if (this.#span === undefined) this.#ask(request)
    else this.#span.within(() => this.#ask(request))
  }

  stop (): void {
    if (this.#exchange === undefined) this.#end(errorResult(notStarted()))
    else this.#exchange.collector.fail(timedOut())
  }

  #request (): CallRequest {
    const { call, item, jar, request: { method, url, body, headers: own } } = this.ready
    const { inherited, parent, transaction } = this.context
    const headers: HeaderMap = Object.assign({}, inherited, own)
    // The batch's `tracestate` belongs to the batch's `traceparent`.
    if (headers.traceparent !== inherited.traceparent && own.tracestate === undefined) delete headers.tracestate
    if (jar !== undefined) {
      headers.cookie = cookieHeader(headers, jar, url, parent.originalUrl)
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
    const { allow, gate } = this.context
    if (allow === undefined && gate === undefined) return this.#send(request)
    this.#refusalOf(request).then((refusal) => {
      if (refusal === undefined) this.#send(request)
      else this.#end(errorResult(refusal))
    })
  }

  async #refusalOf (request: CallRequest): Promise<BatchError | undefined> {
    const { allow, gate } = this.context
    if (allow !== undefined && !await isAllowed(allow, request)) return forbidden()
    return this.#ended ? undefined : await gate?.(this.ready)
  }

  #send (request: CallRequest): void {
    // The batch may have been stopped while `allow` or the gate was thinking.
    if (this.#ended) return
    if (this.context.server.closing) return this.#end(errorResult(closing()))
    this.#exchange = new Exchange(request, this.context, (result) => this.#end(result))
    dispatch(this.context.dispatcher, this.#exchange)
  }

  #end (result: Result): void {
    if (this.#ended) return
    this.#ended = true
    const { call, item, request: { method, url }, jar } = this.ready
    const sent = { url, route: this.#exchange?.route, duration: performance.now() - this.#startedAt }
    const outcome = { call, item, result, sent, jar: jarAfter(jar, result, { rank: rankOf(this.ready), method, url }) }
    this.#span?.end(reportOf(outcome, this.context.basePath))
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
