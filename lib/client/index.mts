import type { AloneReason, BatchFetchOptions } from '../../types/client.mjs'
import { createLoneSender } from './alone.mjs'
import { bodyFields, utf8 } from './body.mjs'
import { isRead, splitRequest, whyAlone, withoutFragment, type Answer, type Call } from './call.mjs'
import { createGather } from './gather.mjs'
import { redirected, toResponse, withProperties } from './response.mjs'
import { createRevalidate } from './revalidate.mjs'
import { sendTogether, type Endpoint } from './send.mjs'

/** Half of Fastify's default body limit, which a batch must not reach where its calls alone would not. */
const MAX_BATCH_BYTES = 2 ** 19
/** Room for a call's name and punctuation. */
const NAME_BYTES = 12
const TRACE_HEADERS = ['traceparent', 'tracestate', 'sentry-trace']
const REDIRECTS = [301, 302, 303, 307, 308]

type Page = { document?: { baseURI: string }, location?: { href: string } }

export function createBatchFetch (options: BatchFetchOptions = {}): typeof fetch {
  const { url = '/batch', baseUrl = '/', maxCalls = 100, wait = 0, stream = false, revalidate = 0 } = options
  // Taken now, so that the result can be put in its place.
  const { fetch: send = fetch, callHeaders = [], exclude, groupBy, onAlone } = options
  for (const [name, value] of Object.entries({ maxCalls, wait, revalidate })) {
    const isValid = name === 'maxCalls' ? value >= 1 && value % 1 === 0 : value >= 0 && value < Infinity
    if (!isValid) throw new TypeError(`"${name}" cannot be ${value}`)
  }

  const ownHeaders = new Set([...TRACE_HEADERS, ...callHeaders.map((name) => name.toLowerCase())])
  const endpoint: Endpoint = { send, stream, maxCalls, maxBytes: MAX_BATCH_BYTES, callHeaders: ownHeaders }
  const gather = createGather(wait, endpoint)
  const revalidateCall = createRevalidate(revalidate)
  const [sendAlone, noteWrite] = createLoneSender(send)

  // Whatever is sent for a call is sent from this function, and so in that call's async context.
  return async (input, given) => {
    const { document, location } = globalThis as Page
    const base = document?.baseURI ?? location?.href
    const batchUrl = new URL(url, base)
    const request = new Request(input instanceof Request ? input : new URL(input, base ?? batchUrl), given)
    const { signal, referrer, referrerPolicy } = request
    // Node forgets a signal that only a `Request` holds, and any `init` resets the referrer.
    const init = { signal: (input as Request).signal, referrer, referrerPolicy, ...given }
    const alone = (reason: AloneReason): Promise<Response> => {
      onAlone?.(request, reason)
      return sendAlone(request, init)
    }

    const target = targetOf(request, batchUrl, new URL(baseUrl, batchUrl))
    const reason = exclude?.(request) ? 'excluded' : whyAlone(request, init, target)
    if (reason) return alone(reason)
    const [own, shared] = splitRequest(request, init, ownHeaders)
    if (endpoint.refused?.[0] === shared && Date.now() < endpoint.refused[1]) return alone('refused')
    const group = groupBy?.(request)
    const remember = revalidateCall(request, own, shared, group)

    async function exchange (resolve: Call['resolve'], reject: Call['reject']): Promise<void> {
      const head = JSON.stringify({ method: request.method, url: target, headers: own })
      const preparing = (async (): Promise<Call> => {
        const [fields, size] = isRead(request) ? ['', 0] : await bodyFields(request, init.body, endpoint.maxBytes)
        const json = `${head.slice(0, -1)}${fields}}`
        return { request, json, size: size + utf8(head).length + NAME_BYTES, shared, group, resolve, reject }
      })().catch(() => resolve('body')) as Promise<Call | undefined>
      const [batches, call] = await Promise.all([gather(preparing), preparing])
      const batch = batches.find(([first]) => first === call)
      if (batch?.length === 1) resolve('single')
      else if (batch) await sendTogether(batch, batchUrl, endpoint)
    }

    const answer = await new Promise<Answer>((resolve, reject) => {
      // A polyfill's signal has no reason.
      const abort = (): void => reject(signal.reason ?? Object.assign(new Error('Aborted'), { name: 'AbortError' }))
      if (signal.aborted) return abort()
      signal.addEventListener('abort', abort)
      exchange(resolve, reject).catch(reject)
    }).finally(() => base && !isRead(request) && noteWrite(request))
    if (typeof answer === 'string') return alone(answer)
    if (answer instanceof Response) return answer

    const result = remember?.(answer[0]) ?? answer[0]
    if (!REDIRECTS.includes(result.status) || !result.headers.location) return toResponse(request, result, answer[1])
    return withProperties(await sendAlone(await redirected(request, result), init), { redirected: true })
  }
}

/** The path and query that the batch route knows the request by, or nothing if it is out of that route's reach. */
function targetOf (request: Request, batchUrl: URL, baseUrl: URL): string {
  const url = withoutFragment(request)
  const prefix = baseUrl.href.replace(/\/?$/, '/')
  const isUnder = url.startsWith(prefix) && baseUrl.origin === batchUrl.origin
  return isUnder && new URL(url).pathname !== batchUrl.pathname ? url.slice(prefix.length - 1) : ''
}
