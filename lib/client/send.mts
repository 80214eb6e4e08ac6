import { textOf, type Json } from './body.mjs'
import { isRead, type Call, type RawResult } from './call.mjs'
import { readLines, readResults } from './read.mjs'
import { hasStreams, imitate, withProperties } from './response.mjs'

/** The batch route, and what has been learnt about it. */
export interface Endpoint {
  readonly send: typeof fetch
  readonly stream: boolean
  readonly callHeaders: Set<string>
  maxCalls: number
  maxBytes: number
  /** The `shared` settings of the last batch that the route would not take, and when to try them again. */
  refused?: [shared: string, until: number]
}

const NDJSON_TYPE = 'application/x-ndjson'
/** The plugin's own answers for a call. Those in the first group prove that its handler did not run. */
const PLUGIN_ANSWER =
  /^\{"statusCode":\d+,"code":"FST_BATCH_(?:(FORBIDDEN|NESTED|NOT_STARTED|CLOSING)|(RESPONSE_BROKEN))?/
/** Anywhere but in results, because the app's error handler may have put it in a shape of its own. */
const REFUSAL = /^(?!\{"0":).*"FST_BATCH_/s
const LIMIT = /limit is (\d+)|batch is larger than (\d+)|header \\"(.+?)\\|$/
const REST_MS = 30_000
const LONG_CALL = 30_000

/** Answers every call. A write is told to go alone only where the plugin says that it did not run. */
export async function sendTogether (calls: Call[], url: URL, endpoint: Endpoint): Promise<void> {
  // Identical GETs get one name.
  const unanswered = new Map(calls.map((call) =>
    [call, calls.findIndex((other) => other === call || (call.request.method === 'GET' && other.json === call.json))]))
  let response: Response | undefined
  let otherBody: Json | undefined
  let failure: unknown
  const take = (result: RawResult): void => {
    for (const [call, name] of unanswered) {
      if (`${name}` !== result.name || !result.status || !result.headers) continue
      answer(call, result, response as Response)
      unanswered.delete(call)
    }
  }

  try {
    response = await post(calls, unanswered, url, endpoint)
    const { status } = response
    if (status === 200 && response.headers.get('content-type') === NDJSON_TYPE) {
      await readLines(response.body as ReadableStream<Uint8Array>, take)
    } else {
      const json = hasStreams() ? new Uint8Array(await response.arrayBuffer()) : await response.text()
      // A polyfill has no `redirected`.
      if (status !== 200 || (response.url && response.url !== url.href)) otherBody = json
      if (status === 200) readResults(json, take)
      else if (status < 500 && REFUSAL.test(textOf(json))) return learnFromRefusal(textOf(json), calls, endpoint)
    }
  } catch (error) {
    // Once there is a response, the error is about its text, and says less than the one below.
    if (!response) failure = error
  }

  const status = response?.status ?? 0
  const waiting = [...unanswered.keys()].filter(({ request }) => !request.signal.aborted)
  // A CORS or CSRF policy, or no batch route: the next batch would fail too.
  if (waiting.length === calls.length && [0, 200, 403, 404, 405].includes(status)) {
    endpoint.refused = [calls[0].shared, Date.now() + REST_MS]
  }
  for (const { request, resolve, reject } of waiting) {
    // After 429 and 503 the server wants fewer requests, not more.
    if (isRead(request) && status !== 429 && status !== 503) resolve('failed')
    else if (otherBody !== undefined) resolve(shareResponse(request, response as Response, otherBody, url))
    else reject(failure ?? noResult(request))
  }
}

function post (calls: Call[], names: Map<Call, number>, url: URL, { send, stream }: Endpoint): Promise<Response> {
  const controller = new AbortController()
  let listening = calls.length
  for (const { request } of calls) request.signal.addEventListener('abort', () => --listening || controller.abort())

  const { headers, ...settings } = JSON.parse(calls[0].shared) as RequestInit
  const accept =
    stream && hasStreams() && calls.every(({ request }) => isRead(request)) ? NDJSON_TYPE : 'application/json'
  const init = { ...settings, signal: controller.signal }
  const parts = [...new Set(names.values())].map((name) => `${name ? ',' : '{'}"${name}":${calls[name].json}`)
  parts.push('}')
  return send(new Request(url, {
    ...init,
    method: 'POST',
    headers: { ...headers, accept, 'content-type': 'application/json' },
    // Long text costs Chromium twice as much as a blob, but only text shows in its developer tools.
    body: hasStreams() && calls.some(({ size }) => size > LONG_CALL) ? new Blob(parts) : parts.join('')
  }), init)
}

const noResult = ({ method, url }: Request): Error => new TypeError(`The batch has no result for ${method} ${url}`)

function answer ({ request, resolve, reject }: Call, result: RawResult, batch: Response): void {
  const mayBePlugins = result.status >= 400 && !result.fromRoute
  const [byPlugin, didNotRun, broke] = (mayBePlugins && PLUGIN_ANSWER.exec(textOf(result.body))) || []
  if (didNotRun) resolve('refused')
  else if (byPlugin && isRead(request)) resolve('failed')
  else if (broke) reject(noResult(request))
  else resolve([result, batch])
}

/** Nothing has run. Notes the limit that the refusal names, so that the next batch keeps to it. */
function learnFromRefusal (text: string, calls: Call[], endpoint: Endpoint): void {
  const [, maxCalls, maxBytes, header] = LIMIT.exec(text) as string[]
  if (maxCalls) endpoint.maxCalls = +maxCalls
  if (maxBytes) endpoint.maxBytes = +maxBytes
  endpoint.callHeaders.delete(header)
  for (const { resolve } of calls) resolve('refused')
}

/** What stopped the batch (a login page, a rate limit, a proxy) would have stopped the call. */
function shareResponse (request: Request, batch: Response, body: Json, batchUrl: URL): Response {
  const response = imitate(request, batch, body, batch.status, [...batch.headers])
  const { url, redirected } = batch
  return url && url !== batchUrl.href ? withProperties(response, { url, redirected }) : response
}
