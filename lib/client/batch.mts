// Sends one batch and gives each of its calls an outcome. A read that gets no result is simply sent again on its own.
// A write is sent again only if the plugin's own error code proves that it did not run.

import { isRead, type Call, type RawResult } from './call.mjs'
import { isRefusal, type Endpoint } from './endpoint.mjs'
import type { Settings } from './options.mjs'
import { hasStreams } from './platform.mjs'
import { readResultLines, readResults, type NamedResult } from './read-results.mjs'
import { copyBatchResponse } from './response.mjs'
import { decodeUtf8, type RawJson } from './text.mjs'

const NDJSON_TYPE = 'application/x-ndjson'
/** The start of the plugin's own error for one call. */
const PLUGIN_ERROR = /^\{"statusCode":\d+,"code":"(FST_BATCH_\w+)"/
/** These codes prove that the call's handler did not run. */
const NOT_RUN_CODES = new Set(['FST_BATCH_FORBIDDEN', 'FST_BATCH_NESTED', 'FST_BATCH_NOT_STARTED', 'FST_BATCH_CLOSING'])
/** Without any result, these point to a CSRF policy or a missing batch route, so the next batch would fail too. */
const LASTING_FAILURE_STATUSES = new Set([200, 403, 404, 405])
/** With these statuses the server asks for fewer requests, so sending the calls one by one would do harm. */
const OVERLOAD_STATUSES = new Set([429, 503])
/** Long text costs Chromium twice as much as a blob, but only text shows in its developer tools. */
const BLOB_FROM_CALL_BYTES = 30_000

export class Batch {
  /** The calls that have no outcome yet, by their name in the batch. Identical GETs share a name. */
  readonly #waiting = new Map<string, Call[]>()
  #response?: Response
  /** The body of a response that is not the batch's results, such as a login page or a rate limiter's error. */
  #foreignBody?: RawJson

  constructor (
    private readonly calls: Call[],
    private readonly url: URL,
    private readonly endpoint: Endpoint,
    private readonly settings: Settings
  ) {
    for (const call of calls) {
      const isIdentical = (other: Call): boolean => call.request.method === 'GET' && other.json === call.json
      const name = String(calls.findIndex((other) => other === call || isIdentical(other)))
      this.#waiting.set(name, [...this.#waiting.get(name) ?? [], call])
    }
  }

  async send (): Promise<void> {
    let networkError: unknown
    try {
      this.#response = await this.#post()
      await this.#readResponse(this.#response)
    } catch (error) {
      // An error from reading a response would tell the caller less than "the batch has no result" does.
      if (this.#response === undefined) networkError = error
    }
    this.#settleCallsWithoutResult(networkError)
  }

  #post (): Promise<Response> {
    const { calls, settings: { fetch, stream } } = this
    const { headers, ...options } = JSON.parse(calls[0].batchSettings) as RequestInit
    const init = { ...options, signal: abortWithLast(calls) }
    // A write may set cookies, and a streamed response has sent its headers before the write ends.
    const isStreamed = stream && hasStreams() && calls.every(({ request }) => isRead(request))
    const accept = isStreamed ? NDJSON_TYPE : 'application/json'
    const request = new Request(this.url, {
      ...init,
      method: 'POST',
      headers: { ...headers, accept, 'content-type': 'application/json' },
      body: this.#buildBody()
    })
    // `init` is passed again, because Node forgets a signal that only a `Request` holds.
    return fetch(request, init)
  }

  #buildBody (): Blob | string {
    const members = [...this.#waiting].map(([name, [call]], index) => `${index === 0 ? '' : ','}"${name}":${call.json}`)
    const parts = ['{', ...members, '}']
    const isLong = this.calls.some(({ size }) => size > BLOB_FROM_CALL_BYTES)
    return isLong && hasStreams() ? new Blob(parts) : parts.join('')
  }

  async #readResponse (response: Response): Promise<void> {
    const { status, headers, url } = response
    const onResult = (result: NamedResult): void => this.#deliver(result, response)
    if (status === 200 && headers.get('content-type') === NDJSON_TYPE) {
      return readResultLines(response.body as ReadableStream<Uint8Array>, onResult)
    }

    const body = hasStreams() ? new Uint8Array(await response.arrayBuffer()) : await response.text()
    // The URLs are compared because a polyfill's response has no `redirected`.
    const wasRedirected = Boolean(url) && url !== this.url.href
    if (status !== 200 || wasRedirected) this.#foreignBody = body
    if (status === 200) readResults(body).forEach(onResult)
    else if (status < 500 && isRefusal(decodeUtf8(body))) this.#handleRefusal(decodeUtf8(body))
  }

  #deliver ({ name = '', ...result }: NamedResult, batchResponse: Response): void {
    if (!result.status || !result.headers) return
    for (const call of this.#waiting.get(name) ?? []) settleWithResult(call, result as RawResult, batchResponse)
    this.#waiting.delete(name)
  }

  #handleRefusal (body: string): void {
    this.endpoint.learnFromRefusal(body)
    for (const { resolve } of this.calls) resolve({ kind: 'alone', reason: 'refused' })
    this.#waiting.clear()
  }

  #settleCallsWithoutResult (networkError: unknown): void {
    const response = this.#response
    const calls = [...this.#waiting.values()].flat().filter(({ request }) => !request.signal.aborted)
    // A CORS policy shows as a network error.
    const isLasting = response === undefined || LASTING_FAILURE_STATUSES.has(response.status)
    if (isLasting && calls.length === this.calls.length) this.endpoint.pause(calls[0].batchSettings)

    const isOverloaded = response !== undefined && OVERLOAD_STATUSES.has(response.status)
    for (const { request, resolve, reject } of calls) {
      if (isRead(request) && !isOverloaded) {
        resolve({ kind: 'alone', reason: 'failed' })
      } else if (response !== undefined && this.#foreignBody !== undefined) {
        // Whatever stopped the batch would have stopped the call too.
        resolve({ kind: 'response', response: copyBatchResponse(request, response, this.#foreignBody, this.url) })
      } else {
        reject(networkError ?? noResultError(request))
      }
    }
  }
}

/** Returns a signal that aborts once every call has been aborted. */
function abortWithLast (calls: Call[]): AbortSignal {
  const controller = new AbortController()
  let remaining = calls.length
  for (const { request } of calls) {
    request.signal.addEventListener('abort', () => {
      remaining--
      if (remaining === 0) controller.abort()
    })
  }
  return controller.signal
}

function settleWithResult ({ request, resolve, reject }: Call, result: RawResult, batchResponse: Response): void {
  const code = findPluginErrorCode(result)
  if (code !== undefined && NOT_RUN_CODES.has(code)) resolve({ kind: 'alone', reason: 'refused' })
  else if (code !== undefined && isRead(request)) resolve({ kind: 'alone', reason: 'failed' })
  // `fetch` rejects when a response breaks off.
  else if (code === 'FST_BATCH_RESPONSE_BROKEN') reject(noResultError(request))
  else resolve({ kind: 'result', result, batchResponse })
}

/** A route may pass on the error of another batch endpoint. The server marks such a result with `fromRoute`. */
function findPluginErrorCode ({ status, fromRoute, body }: RawResult): string | undefined {
  return status >= 400 && !fromRoute ? PLUGIN_ERROR.exec(decodeUtf8(body))?.[1] : undefined
}

function noResultError ({ method, url }: Request): Error {
  return new TypeError(`The batch has no result for ${method} ${url}`)
}
