// Decides whether a batch can carry a request with nothing lost, and which of its parts go on the batch itself.

import type { AloneReason } from '../../types/client.mjs'
import { stripFragment } from './call.mjs'

export interface SplitRequest {
  /** The headers that go on the call. */
  readonly callHeaders: Record<string, string>
  /** The options and headers that go on the batch request, as JSON. */
  readonly batchSettings: string
}

const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'])
const STANDARD_OPTIONS = new Set([
  'method', 'headers', 'body', 'signal', 'credentials', 'mode', 'referrer', 'referrerPolicy', 'priority', 'redirect',
  'cache', 'integrity', 'keepalive', 'duplex'
])

/** The server lets a call set these, and any `if-*`. CSRF tokens go on the batch, which may need them itself. */
const CALL_HEADERS = new Set([
  'accept', 'accept-language', 'accept-version', 'cache-control', 'content-type', 'content-language', 'range', 'prefer',
  'idempotency-key'
])
const CONNECTION_HEADERS = new Set(['accept-encoding', 'expect', 'connection'])
/** A response of one of these types may never end. */
const ENDLESS_TYPE = /event-stream|ndjson/
/** This is half of what Node accepts, which leaves room for the batch's own headers. */
const MAX_HEADER_BYTES = 8192

const MAX_URL_LENGTH = 8192
/** A dot next to an escaped slash or before a semicolon, which the server may take for a "." or ".." segment. */
const DISGUISED_DOT_SEGMENT = /(?:%2f|%5c)(?:\.|%2e)|(?:\.|%2e)(?:%2f|%5c|;)/i

/** Returns the path and query by which the batch route knows a request, or `undefined` if it cannot reach that URL. */
export function toCallUrl (request: Request, batchUrl: URL, baseUrl: URL): string | undefined {
  const url = stripFragment(request.url)
  const base = baseUrl.href.replace(/\/$/, '')
  const isUnderBase = url.startsWith(`${base}/`) && baseUrl.origin === batchUrl.origin
  if (!isUnderBase || new URL(url).pathname === batchUrl.pathname) return
  const callUrl = url.slice(base.length)
  return isRefusedByServer(callUrl) ? undefined : callUrl
}

/** One such URL would make the server refuse the whole batch. */
function isRefusedByServer (url: string): boolean {
  return url.length > MAX_URL_LENGTH || url.startsWith('//') || url.includes('\\') || DISGUISED_DOT_SEGMENT.test(url)
}

/** Returns the part of a request that a batch cannot carry, apart from its URL and body, if there is one. */
export function findUnbatchablePart (request: Request, init: RequestInit): AloneReason | undefined {
  if (!METHODS.has(request.method)) return 'method'
  if (hasUnbatchableOption(request, init)) return 'option'
  const headers = [...request.headers]
  if (headers.some(isUnbatchableHeader) || headers.join().length > MAX_HEADER_BYTES) return 'header'
}

function hasUnbatchableOption (request: Request, init: RequestInit): boolean {
  // A polyfill's request lacks some of these properties.
  const { redirect = 'follow', cache = 'default', mode, integrity, keepalive } = request
  if (redirect !== 'follow' || cache !== 'default' || mode === 'no-cors' || integrity || keepalive) return true
  return Object.entries(init).some(([name, value]) => value !== undefined && !STANDARD_OPTIONS.has(name))
}

function isUnbatchableHeader ([name, value]: [string, string]): boolean {
  if (name === 'accept') return ENDLESS_TYPE.test(value)
  // On the batch, a header such as `content-encoding` would describe the batch's body instead of the call's.
  if (name.startsWith('content-')) return !CALL_HEADERS.has(name)
  return CONNECTION_HEADERS.has(name)
}

export function splitRequest (
  request: Request,
  { priority }: RequestInit & { priority?: string },
  extraCallHeaders: ReadonlySet<string>
): SplitRequest {
  // Without an `accept` of its own, the call would inherit the batch's.
  const callHeaders: Record<string, string> = { accept: '*/*' }
  const headers: Record<string, string> = {}
  for (const [name, value] of request.headers) {
    if (CALL_HEADERS.has(name) || name.startsWith('if-') || extraCallHeaders.has(name)) callHeaders[name] = value
    else headers[name] = value
  }
  const { credentials, mode, referrer, referrerPolicy } = request
  const batchSettings = JSON.stringify({ credentials, mode, referrer, referrerPolicy, priority, headers })
  return { callHeaders, batchSettings }
}
