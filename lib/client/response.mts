// Builds the `Response` that `fetch` would have returned for a call.

import { fromBase64 } from './base64.mjs'
import { stripFragment, type RawResult } from './call.mjs'
import { hasStreams } from './platform.mjs'
import { decodeUtf8, isJsonType, type RawJson } from './text.mjs'

type HeaderList = Array<[name: string, value: string]>

interface ResponseParts {
  readonly status: number
  readonly headers: HeaderList
  readonly body: string | Uint8Array
}

const QUOTE = 0x22
/** A page may read these headers of any cross-origin response (Fetch Standard, "CORS-safelisted response-header"). */
const SAFELISTED_HEADERS = new Set([
  'cache-control', 'content-language', 'content-length', 'content-type', 'expires', 'last-modified', 'pragma'
])
const NULL_BODY_STATUSES = new Set([204, 205, 304])
/** The `Response` constructor refuses a higher status, although a server can send one. */
const MAX_CONSTRUCTOR_STATUS = 599

export function resultToResponse (request: Request, result: RawResult, batchResponse: Response): Response {
  const headers = listVisibleHeaders(request, result, batchResponse)
  return buildResponse(request, batchResponse, { status: result.status, headers, body: decodeBody(result) })
}

/** Gives a call its own copy of the response to the whole batch. */
export function copyBatchResponse (request: Request, batchResponse: Response, body: RawJson, batchUrl: URL): Response {
  const { status, headers, url, redirected } = batchResponse
  const response = buildResponse(request, batchResponse, { status, headers: [...headers], body })
  return url && url !== batchUrl.href ? overrideProperties(response, { url, redirected }) : response
}

/** A JSON body stands in the result as it is. Any other body is inside a JSON string. */
function decodeBody ({ headers, encoding, body }: RawResult): string | Uint8Array {
  // Base64 has nothing to escape, so removing the quotes is enough.
  if (encoding === 'base64') return fromBase64(decodeUtf8(body).slice(1, -1))
  const isString = body[0] === '"' || body[0] === QUOTE
  const isText = encoding === 'text' || (isString && !isJsonType(headers['content-type']))
  return isText ? JSON.parse(decodeUtf8(body)) as string : body
}

/** The browser has applied CORS only to the batch's headers, so the client applies the route's policy to the call's. */
function listVisibleHeaders (request: Request, { headers }: RawResult, batchResponse: Response): HeaderList {
  const date = batchResponse.headers.get('date')
  const all = Object.entries(date ? { date, ...headers } : headers)
  if (batchResponse.type !== 'cors' || !headers['access-control-allow-origin']) return all

  const exposed = headers['access-control-expose-headers']?.toLowerCase().split(/[\s,]+/) ?? []
  if (exposed.includes('*') && request.credentials !== 'include') return all
  return all.filter(([name]) => SAFELISTED_HEADERS.has(name) || exposed.includes(name))
}

function buildResponse (request: Request, batchResponse: Response, { status, headers, body }: ResponseParts): Response {
  const contentType = headers.find(([name]) => name === 'content-type')?.[1]
  const hasNoBody = request.method === 'HEAD' || NULL_BODY_STATUSES.has(status)
  const nativeBody = hasNoBody ? null : body
  const response = new Response(hasStreams() ? nativeBody : toPolyfillBody(body, contentType), {
    status: Math.min(status, MAX_CONSTRUCTOR_STATUS),
    headers
  })
  // The constructor gives a string body a type of its own.
  if (!contentType) response.headers.delete('content-type')
  return overrideProperties(response, {
    status,
    statusText: status === batchResponse.status ? batchResponse.statusText : '',
    type: batchResponse.type,
    url: stripFragment(request.url)
  })
}

/** A polyfill reads bytes as Latin-1 and a blob as UTF-8, so it gets a blob wherever one can be made. */
function toPolyfillBody (body: string | Uint8Array, type: string | undefined): Blob | string | Uint8Array {
  try {
    return new Blob([body], { type })
  } catch {
    // React Native cannot make a blob of bytes.
    return body
  }
}

/** Sets properties that only `fetch` itself can set, on a response and on all of its clones. */
export function overrideProperties (response: Response, properties: Partial<Response>): Response {
  const originalClone = response.clone
  const clone = (): Response => overrideProperties(originalClone.call(response), properties)
  for (const [name, value] of Object.entries({ ...properties, clone })) {
    Object.defineProperty(response, name, { value, configurable: true })
  }
  return response
}
