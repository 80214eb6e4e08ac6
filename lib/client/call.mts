/** One `fetch` that waits for its answer. */
export interface Call {
  /** Its body is unread, so it can still be sent alone. */
  readonly request: Request
  /** The call as the batch holds it. */
  readonly json: string
  readonly bytes: number
  /** What goes on the batch itself. */
  readonly shared: RequestInit & { headers: Record<string, string> }
  readonly resolve: (response: Response | Promise<Response>) => void
  readonly reject: (reason: unknown) => void
}

/** The headers that the server lets a call set. CSRF tokens go on the batch, which may need them itself. */
const CALL_HEADER = /^(?:if-.*|accept(?:-language|-version)?|cache-control|content-(?:type|language)|range|prefer|idempotency-key)$/
/** The server would neither take these from a call nor pass them on from the batch. */
const UNCARRIED_HEADER = /^(?:content-(?!type$|language$)|(?:accept-encoding|expect)$)/
/** The server would refuse the whole batch for one of these. */
const REFUSED_URL = /^\/\/|\\|%(?:2f|5c)(?:\.|%2e)|(?:\.|%2e)(?:%2f|%5c|;)|^.{8193}/i

export const JSON_TYPE = /^(?:application\/|text\/|[^;]+\+)json\s*(?:;|$)/i

export const isRead = ({ method }: Request): boolean => method === 'GET' || method === 'HEAD'

const targetOf = ({ pathname, search }: URL): string => pathname + search

/** Whether a batch can carry the request with nothing lost. */
export function canBatch (request: Request, batchUrl: URL): boolean {
  const url = new URL(request.url)
  return url.origin === batchUrl.origin && url.pathname !== batchUrl.pathname && !REFUSED_URL.test(targetOf(url)) &&
    request.redirect === 'follow' && request.cache === 'default' && request.mode !== 'no-cors' &&
    !request.integrity && !request.keepalive &&
    ![...request.headers.keys()].some((name) => UNCARRIED_HEADER.test(name)) &&
    !/event-stream|ndjson/.test(request.headers.get('accept') ?? '') &&
    !hasStreamBody(request)
}

/** Every body looks like a stream from outside, but a request in `no-cors` mode refuses one that really is. */
function hasStreamBody (request: Request): boolean {
  if (isRead(request)) return false
  const copy = request.clone()
  try {
    return !new Request(copy, { method: 'POST', mode: 'no-cors' })
  } catch {
    // Unread, the copy would hold all that the original sends.
    copy.body?.cancel().catch(() => {})
    return true
  }
}

export async function prepare (request: Request, resolve: Call['resolve'], reject: Call['reject']): Promise<Call> {
  const { method, credentials, mode, referrer, referrerPolicy } = request
  const own: Record<string, string> = { accept: '*/*' }
  const headers: Record<string, string> = {}
  request.headers.forEach((value, name) => { (CALL_HEADER.test(name) ? own : headers)[name] = value })

  const head = JSON.stringify({ method, url: targetOf(new URL(request.url)), headers: own })
  const body = isRead(request) ? undefined : new Uint8Array(await request.clone().arrayBuffer())
  const json = body?.length ? `${head.slice(0, -1)},${bodyFields(body, own['content-type'])}}` : head
  const shared = { credentials, mode, referrer, referrerPolicy, headers }
  return { request, json, bytes: new TextEncoder().encode(json).length, shared, resolve, reject }
}

/** JSON is spliced in as it is, if that keeps every byte. The rest goes as base64. */
function bodyFields (body: Uint8Array, contentType = ''): string {
  if (JSON_TYPE.test(contentType)) {
    try {
      const text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(body)
      JSON.parse(text)
      if (text === text.trim()) return `"body":${text}`
    } catch {}
  }
  return `"encoding":"base64","body":"${btoa(Array.from(body, (byte) => String.fromCharCode(byte)).join(''))}"`
}
