import { fromBase64 } from './base64.mjs'
import { JSON_TYPE, textOf } from './body.mjs'
import { isRead, withoutFragment, type RawResult } from './call.mjs'

type Body = string | Uint8Array | Blob

const QUOTE = 0x22
/** Fetch Standard: CORS-safelisted response-header name. */
const SAFELISTED = /^(cache-control|content-(language|length|type)|expires|last-modified|pragma)$/

/** A polyfill has no streams. */
export const hasStreams = (): boolean => 'body' in Response.prototype

export function toResponse (request: Request, result: RawResult, batch: Response): Response {
  const { status, headers, encoding, body } = result
  const isQuoted = encoding ?? ((body[0] === '"' || body[0] === QUOTE) && !JSON_TYPE.test(headers['content-type']))
  // Base64 has no escapes.
  const content = encoding === 'base64'
    ? fromBase64(textOf(body).slice(1, -1))
    : isQuoted ? JSON.parse(textOf(body)) as string : body

  // The browser has judged the batch's headers only.
  const exposed = headers['access-control-expose-headers']?.toLowerCase().split(/[\s,]+/) ?? []
  const showsAll = batch.type !== 'cors' || !headers['access-control-allow-origin'] ||
    (exposed.includes('*') && request.credentials !== 'include')
  const date = batch.headers.get('date')
  const shown = Object.entries(date ? { date, ...headers } : headers)
    .filter(([name]) => showsAll || SAFELISTED.test(name) || exposed.includes(name))
  return imitate(request, batch, content, status, shown)
}

/** Makes the response that `fetch` would have made for a request, given the one that it made for the batch. */
export function imitate (request: Request, batch: Response, body: Body, status: number, headers: string[][]): Response {
  const contentType = headers.find(([name]) => name === 'content-type')?.[1]
  try {
    // A polyfill reads bytes as Latin-1, and a blob as UTF-8. React Native makes no blob of bytes.
    if (!hasStreams()) body = new Blob([body], { type: contentType })
  } catch {}
  const isNull = request.method === 'HEAD' || [204, 205, 304].includes(status)
  // The constructor refuses some statuses that a server can send.
  const response = new Response(isNull && hasStreams() ? null : body, { status: Math.min(status, 599), headers })
  if (!contentType) response.headers.delete('content-type')
  return withProperties(response, {
    status,
    statusText: status === batch.status ? batch.statusText : '',
    type: batch.type,
    url: withoutFragment(request)
  })
}

/** Sets what only `fetch` itself can set on a response, and on its clones. */
export function withProperties (response: Response, properties: Partial<Response>): Response {
  const { clone } = response
  const all = { ...properties, clone: () => withProperties(clone.call(response), properties) }
  for (const [name, value] of Object.entries(all)) Object.defineProperty(response, name, { value, configurable: true })
  return response
}

/** The next request of a redirect (Fetch Standard, section 4.4). `fetch` follows any further ones. */
export async function redirected (request: Request, { status, headers: { location } }: RawResult): Promise<Request> {
  // A header holds bytes, one for each character.
  const url = new URL(location.replace(/[\x80-\xff]/g, escape), request.url)
  if (!/^https?:$/.test(url.protocol)) throw new TypeError(`Cannot redirect to ${url}`)
  const headers = new Headers(request.headers)
  const becomesGet = status === 303 ? !isRead(request) : status < 303 && request.method === 'POST'
  if (becomesGet) for (const name of ['content-type', 'content-language']) headers.delete(name)
  if (url.origin !== new URL(request.url).origin) {
    for (const name of ['authorization', 'proxy-authorization', 'cookie']) headers.delete(name)
  }

  const { credentials, mode, signal } = request
  const body = becomesGet || isRead(request) ? null : await request.arrayBuffer()
  return new Request(url, { credentials, mode, signal, headers, body, method: becomesGet ? 'GET' : request.method })
}
