import type { AloneReason } from '../../types/client.mjs'
import type { Json } from './body.mjs'

/** One `fetch` that waits for its answer. */
export interface Call {
  /** Its body is unread, so it can still be sent alone. */
  readonly request: Request
  /** The call as the batch holds it. */
  readonly json: string
  readonly size: number
  /** What goes on the batch itself, as JSON. */
  readonly shared: string
  /** What `groupBy` said. */
  readonly group: unknown
  readonly resolve: (answer: Answer) => void
  readonly reject: (reason: unknown) => void
}

/** A result whose body is still as the batch held it. */
export interface RawResult {
  name?: string
  status: number
  headers: Record<string, string>
  encoding?: string
  body: Json
  fromRoute?: true
}

/** The call's result and the batch that brought it, a response to the batch itself, or why the call must go alone. */
export type Answer = [RawResult, Response] | Response | AloneReason

/** The headers that the server lets a call set. CSRF tokens go on the batch, which may need them itself. */
const CALL_HEADER =
  /^(if-.*|accept(-language|-version)?|cache-control|content-(type|language)|range|prefer|idempotency-key)$/
/** As "name,value". The server would not pass these on, or they ask for a response that never ends. */
const UNCARRIED_HEADER =
  /^(content-(?!type,|language,)|(accept-encoding|expect|connection),|accept,.*(event-stream|ndjson))/
/** The server would refuse the whole batch for one of these. */
const REFUSED_URL = /^\/\/|\\|%(2f|5c)(\.|%2e)|(\.|%2e)(%2f|%5c|;)|^.{8193}/i
const KNOWN_OPTION =
  /^(method|headers|body|signal|credentials|mode|referrer(Policy)?|priority|redirect|cache|integrity|keepalive|duplex)$/
/** Half of what Node takes, which leaves room for the batch's own. */
const MOST_HEADER_BYTES = 8192

export const isRead = ({ method }: Request): boolean => method === 'GET' || method === 'HEAD'

export const withoutFragment = ({ url }: Request): string => url.split('#')[0]

/** Why a batch cannot carry the request with nothing lost. A polyfill's request lacks some of these properties. */
export function whyAlone (request: Request, init: object, target: string): AloneReason | undefined {
  const { method, redirect = 'follow', cache = 'default', mode, integrity, keepalive } = request
  const headers = [...request.headers]
  if (!target || REFUSED_URL.test(target)) return 'url'
  if (!/^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)$/.test(method)) return 'method'
  if (redirect !== 'follow' || cache !== 'default' || mode === 'no-cors' || integrity || keepalive ||
    Object.entries(init).some(([name, value]) => value !== undefined && !KNOWN_OPTION.test(name))) return 'option'
  if (headers.some((header) => UNCARRIED_HEADER.test(`${header}`)) || `${headers}`.length > MOST_HEADER_BYTES) {
    return 'header'
  }
}

/** The headers that go on the call, and the settings that go on its batch. */
export function splitRequest (
  request: Request,
  { priority }: RequestInit & { priority?: string },
  callHeaders: ReadonlySet<string>
): [own: Record<string, string>, shared: string] {
  const { credentials, mode, referrer, referrerPolicy } = request
  const own: Record<string, string> = { accept: '*/*' }
  const headers: Record<string, string> = {}
  for (const [name, value] of request.headers) {
    (CALL_HEADER.test(name) || callHeaders.has(name) ? own : headers)[name] = value
  }
  return [own, JSON.stringify({ credentials, mode, referrer, referrerPolicy, priority, headers })]
}
