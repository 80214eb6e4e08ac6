import type { FastifyRequest } from 'fastify'
import { Exchange, type CallRequest } from '../dispatch/carry/exchange.js'
import { dispatch } from '../dispatch/carry/index.js'
import { errorResult, type Result } from '../dispatch/result.js'
import { closing, forbidden, notStarted, timedOut } from '../errors.js'
import type { Call } from './call.js'
import type { BatchContext } from './context.js'
import { applyJar, type CookieJar } from './cookies.js'
import type { Outcome } from './outcome.js'
import type { CheckedRequest } from './request.js'
import { normaliseUrl } from './url.js'

/** A call whose turn has come, with all that it takes from others. */
export interface ReadyCall {
  readonly call: Call
  readonly request: CheckedRequest
  readonly jar: CookieJar | undefined
}

/** Takes a call through its last steps: cookies, `allow`, dispatch. It ends exactly once. */
export class Attempt {
  #exchange: Exchange | undefined
  #ended = false

  constructor (
    private readonly ready: ReadyCall,
    private readonly context: BatchContext,
    private readonly onEnd: (outcome: Outcome) => void
  ) {}

  start (): void {
    const { allow, parent } = this.context
    const request = this.#request()
    if (allow === undefined) return this.#send(request)
    isAllowed(allow, request, parent).then((allowed) => {
      if (allowed) this.#send(request)
      else this.#end(errorResult(forbidden()))
    })
  }

  stop (): void {
    if (this.#exchange === undefined) this.#end(errorResult(notStarted()))
    else this.#exchange.collector.fail(timedOut())
  }

  #request (): CallRequest {
    const { call, jar, request: { method, url, body, headers: own } } = this.ready
    const headers = { ...this.context.inherited, ...own }
    if (jar !== undefined) {
      headers.cookie = applyJar(headers.cookie, jar, url)
      if (headers.cookie === '') delete headers.cookie
    }
    return { name: call.spec.name, method, url, headers, body }
  }

  #send (request: CallRequest): void {
    // The batch may have been stopped while `allow` was thinking.
    if (this.#ended) return
    if (this.context.server.closing) return this.#end(errorResult(closing()))
    this.#exchange = new Exchange(request, this.context, (result) => this.#end(result))
    dispatch(this.context.dispatcher, this.#exchange)
  }

  #end (result: Result): void {
    if (this.#ended) return
    this.#ended = true
    const { call, request, jar } = this.ready
    this.onEnd({ call, result, url: request.url, jar })
  }
}

async function isAllowed (
  allow: NonNullable<BatchContext['allow']>,
  { name, method, url }: CallRequest,
  parent: FastifyRequest
): Promise<boolean> {
  try {
    return await allow({ name, method, url: normaliseUrl(url) }, parent)
  } catch (error) {
    parent.log.error({ err: error, batchCall: name }, '"allow" threw, so the call is refused')
    return false
  }
}
