// `fastify-batch/client` is a `fetch` that sends the calls of one tick as one batch. This file follows a call from the
// caller to its `Response`. Whenever a batch cannot give a call what `fetch` would, the call is sent alone.

import type * as PublicApi from '../../types/client.mjs'
import { Batch } from './batch.mjs'
import { isRead, type Call, type CallOutcome } from './call.mjs'
import { encodeCall, type EncodedCall } from './encode-call.mjs'
import { Endpoint } from './endpoint.mjs'
import { EtagCache } from './etag-cache.mjs'
import { LoneSender } from './lone-sender.mjs'
import { resolveOptions, type Settings } from './options.mjs'
import { getPageUrl } from './platform.mjs'
import { CallQueue } from './queue.mjs'
import { buildRedirectRequest, isRedirect } from './redirect.mjs'
import { findUnbatchablePart, splitRequest, toCallUrl } from './request.mjs'
import { overrideProperties, resultToResponse } from './response.mjs'

/** A call's name, and the punctuation around it, take at most this many bytes in a batch. */
const CALL_NAME_BYTES = 12

export const createBatchFetch: typeof PublicApi.createBatchFetch = (options = {}) => {
  const client = new BatchClient(resolveOptions(options))
  return (input, init) => client.fetch(input, init)
}

/**
 * Every request is sent from within the `fetch` call of a caller that it serves, and never from a shared timer. So the
 * `fetch` underneath runs in that caller's async context, where it may find credentials or a trace.
 */
class BatchClient {
  readonly #endpoint: Endpoint
  readonly #queue: CallQueue
  readonly #cache: EtagCache
  readonly #loneSender: LoneSender

  constructor (private readonly settings: Settings) {
    this.#endpoint = new Endpoint(settings)
    this.#queue = new CallQueue(settings.wait, this.#endpoint)
    this.#cache = new EtagCache(settings.revalidate)
    this.#loneSender = new LoneSender(settings.fetch)
  }

  async fetch (input: string | URL | Request, givenInit: RequestInit | undefined): Promise<Response> {
    const pageUrl = getPageUrl()
    const batchUrl = new URL(this.settings.url, pageUrl)
    const request = new Request(input instanceof Request ? input : new URL(input, pageUrl ?? batchUrl), givenInit)
    // These are repeated because Node forgets a signal that only a `Request` holds, and any `init` resets the referrer.
    const { referrer, referrerPolicy } = request
    const signal = input instanceof Request ? input.signal : undefined
    const init = { signal, referrer, referrerPolicy, ...givenInit }

    const outcome = await this.#tryBatch(request, init, batchUrl)
    if (outcome.kind === 'alone') {
      const { onAlone } = this.settings
      onAlone?.(request, outcome.reason)
      return this.#loneSender.send(request, init)
    }
    if (outcome.kind === 'response') return outcome.response
    if (!isRedirect(outcome.result)) return resultToResponse(request, outcome.result, outcome.batchResponse)

    const response = await this.#loneSender.send(await buildRedirectRequest(request, outcome.result), init)
    return overrideProperties(response, { redirected: true })
  }

  async #tryBatch (request: Request, init: RequestInit, batchUrl: URL): Promise<CallOutcome> {
    const { baseUrl, exclude, groupBy } = this.settings
    if (exclude?.(request)) return { kind: 'alone', reason: 'excluded' }
    const url = toCallUrl(request, batchUrl, new URL(baseUrl, batchUrl))
    if (url === undefined) return { kind: 'alone', reason: 'url' }
    const reason = findUnbatchablePart(request, init)
    if (reason !== undefined) return { kind: 'alone', reason }
    const { callHeaders: headers, batchSettings } = splitRequest(request, init, this.#endpoint.callHeaders)
    if (this.#endpoint.isPaused(batchSettings)) return { kind: 'alone', reason: 'refused' }

    const group = groupBy?.(request)
    const cached = this.#cache.lookUp(request, batchSettings, group)
    if (cached?.etag !== undefined) headers['if-none-match'] = cached.etag

    const head = { method: request.method, url, headers }
    const hasBrowserCache = getPageUrl() !== undefined
    try {
      const outcome = await raceWithAbort<CallOutcome>(request.signal, (resolve, reject) => {
        const encoding = encodeCall(head, request, init.body, this.#endpoint.maxBytes)
        return this.#enqueue({ request, batchSettings, group, resolve, reject }, encoding, batchUrl)
      })
      return outcome.kind === 'result' && cached ? { ...outcome, result: cached.update(outcome.result) } : outcome
    } finally {
      // Even a write that was aborted or got no result may have run.
      if (hasBrowserCache && !isRead(request)) this.#loneSender.markStale(request)
    }
  }

  /** Queues the call at once, so that it joins the batch of its own tick although its body is read later. */
  async #enqueue (
    unencoded: Omit<Call, keyof EncodedCall>,
    encoding: Promise<EncodedCall | undefined>,
    batchUrl: URL
  ): Promise<void> {
    const pendingCall = encoding.then(
      (encoded) => encoded && { ...unencoded, json: encoded.json, size: encoded.size + CALL_NAME_BYTES },
      // A body that cannot be read must not fail the other calls of the tick.
      () => undefined
    )
    const pendingBatches = this.#queue.add(pendingCall)
    const call = await pendingCall
    if (call === undefined) return unencoded.resolve({ kind: 'alone', reason: 'body' })

    // The first call of each batch sends it, and settles the others.
    const calls = (await pendingBatches).find(([first]) => first === call)
    if (calls === undefined) return
    if (calls.length === 1) call.resolve({ kind: 'alone', reason: 'single' })
    else await new Batch(calls, batchUrl, this.#endpoint, this.settings).send()
  }
}

/** Works like `new Promise(start)`, but also rejects when the signal aborts or `start` rejects. */
function raceWithAbort<Value> (
  signal: AbortSignal,
  start: (resolve: (value: Value) => void, reject: (reason: unknown) => void) => Promise<void>
): Promise<Value> {
  return new Promise((resolve, reject) => {
    // A polyfill's signal has no reason.
    const abort = (): void => reject(signal.reason ?? Object.assign(new Error('Aborted'), { name: 'AbortError' }))
    if (signal.aborted) return abort()
    signal.addEventListener('abort', abort)
    start(resolve, reject).catch(reject)
  })
}
