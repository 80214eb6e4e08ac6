import { isRead, type Call } from './call.mjs'
import { resultsOf, toResponse, withProperties, type RawResult } from './result.mjs'

export interface Endpoint {
  readonly url: URL
  readonly stream: boolean
  readonly sendAlone: (request: Request) => Promise<Response>
}

const NDJSON_TYPE = 'application/x-ndjson'
/** Statuses that say something about the batch or its route, and nothing about its calls. */
const BATCH_REFUSED = [400, 404, 405, 413, 415]
/** The plugin's own answers that a request sent alone would not get. */
const CALL_REFUSED = /^\{"statusCode":\d+,"code":"FST_BATCH_(?:FORBIDDEN|NESTED|RESPONSE_TOO_LARGE)"/
const REDIRECTS = [301, 302, 303, 307, 308]

/** Settles every call. Only reads are ever sent again. */
export async function sendTogether (calls: Call[], endpoint: Endpoint): Promise<void> {
  if (calls.length === 1) return calls[0].resolve(endpoint.sendAlone(calls[0].request))

  const unanswered = byName(calls)
  let failure: unknown
  try {
    const response = await endpoint.sendAlone(batchRequest(calls, unanswered, endpoint))
    if (response.status !== 200 || (response.redirected && !/json/.test(String(response.headers.get('content-type'))))) {
      return await shareFailure(response, calls, endpoint)
    }
    for await (const result of resultsOf(response, response.headers.get('content-type') === NDJSON_TYPE)) {
      if (!result.status) break
      for (const call of unanswered.get(result.name) ?? []) call.resolve(answer(call.request, result, endpoint))
      unanswered.delete(result.name)
    }
  } catch (error) {
    // A syntax error means that whatever answered is no batch route, which the message below says better.
    if (!(error instanceof SyntaxError)) failure = error
  }
  for (const { request, reject } of [...unanswered.values()].flat()) {
    reject(failure ?? new TypeError(`The batch at ${endpoint.url} has no result for ${request.method} ${request.url}`))
  }
}

/** Identical GETs get one name. */
function byName (calls: Call[]): Map<string | undefined, Call[]> {
  const groups = new Map<string | Call, Call[]>()
  for (const call of calls) {
    const key = call.request.method === 'GET' ? call.json : call
    groups.set(key, [...groups.get(key) ?? [], call])
  }
  return new Map(Array.from(groups.values(), (group, index) => [String(index), group]))
}

function batchRequest (calls: Call[], named: Map<string | undefined, Call[]>, { url, stream }: Endpoint): Request {
  const controller = new AbortController()
  let listening = calls.length
  for (const { request } of calls) request.signal.addEventListener('abort', () => --listening || controller.abort())

  const { shared } = calls[0]
  const accept = stream && calls.every(({ request }) => isRead(request)) ? NDJSON_TYPE : 'application/json'
  return new Request(url, {
    ...shared,
    method: 'POST',
    headers: { ...shared.headers, accept, 'content-type': 'application/json' },
    body: `{${Array.from(named, ([name, [{ json }]]) => `"${name}":${json}`).join()}}`,
    signal: controller.signal
  })
}

/** What stopped the batch (a 401, a rate limit, a proxy) would have stopped each call. */
async function shareFailure (response: Response, calls: Call[], { sendAlone }: Endpoint): Promise<void> {
  const { status, statusText, headers } = response
  const body = await response.arrayBuffer()
  for (const { request, resolve } of calls) {
    const copy = (): Response => new Response(body.byteLength ? body.slice(0) : null, { status, statusText, headers })
    resolve(BATCH_REFUSED.includes(status) && isRead(request) ? sendAlone(request) : withProperties(copy(), { url: request.url }))
  }
}

async function answer (request: Request, result: RawResult, { sendAlone }: Endpoint): Promise<Response> {
  if (isRead(request) && result.status >= 400 && CALL_REFUSED.test(String(result.body))) return sendAlone(request)
  if (!REDIRECTS.includes(result.status) || result.headers.location === undefined) return toResponse(result, request.url)
  return withProperties(await sendAlone(await redirected(request, result)), { redirected: true })
}

/** The next request of a redirect (Fetch Standard, section 4.4). `fetch` follows any further ones. */
async function redirected (request: Request, { status, headers: { location } }: RawResult): Promise<Request> {
  const url = new URL(location, request.url)
  if (!/^https?:$/.test(url.protocol)) throw new TypeError(`${request.url} redirects to a URL that is not HTTP`)
  const headers = new Headers(request.headers)
  const becomesGet = status === 303 ? !isRead(request) : status < 303 && request.method === 'POST'
  if (becomesGet) ['content-type', 'content-language'].forEach((name) => headers.delete(name))
  if (url.origin !== new URL(request.url).origin) ['authorization', 'proxy-authorization', 'cookie'].forEach((name) => headers.delete(name))

  const { credentials, mode, referrer, referrerPolicy, signal } = request
  const body = becomesGet || isRead(request) ? null : await request.arrayBuffer()
  return new Request(url, { credentials, mode, referrer, referrerPolicy, signal, headers, body, method: becomesGet ? 'GET' : request.method })
}
