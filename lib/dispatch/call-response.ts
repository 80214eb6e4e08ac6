import { STATUS_CODES } from 'node:http'
import type { BatchErrorBody } from '../../types/wire.js'
import { EMPTY_BUFFER } from '../bytes.js'
import type { BatchError } from '../errors/index.js'
import { JSON_TYPE } from '../media-type.js'

/** What became of one call. */
export interface CallResponse {
  readonly status: number
  /** The headers that the caller gets to see, by lower-case name. */
  readonly headers: Record<string, string>
  /** The `set-cookie` lines. They stand apart so that no format can put them in a body. */
  readonly cookies: readonly string[]
  /** Headers about the whole site, which a browser heeds only on the batch's response. */
  readonly siteHeaders?: Readonly<Record<string, string>>
  /** Whether it had cookies or site headers that could not reach the caller. */
  readonly cookiesDropped?: boolean
  /** What the body is, also when `responseHeaders` hides the header. Empty if the route did not say. */
  readonly contentType: string
  readonly body: Buffer
  /** The `FST_BATCH_*` code, where the plugin answered for the call. */
  readonly errorCode: string | undefined
  /** Of a fan-out, in place of a body. */
  readonly items?: readonly CallResponse[]
  /** A fan-out with `calls` has rows in place of a body. */
  readonly rows?: readonly ResponseRow[]
  /** The call did not run, because its condition did not hold. That is no failure. */
  readonly skipped?: true
}

/** The responses to the calls of one row, by name and in request order. */
export type ResponseRow = ReadonlyMap<string, CallResponse>

export const SKIPPED_RESPONSE: CallResponse = {
  status: 412,
  headers: {},
  cookies: [],
  contentType: '',
  body: EMPTY_BUFFER,
  errorCode: undefined,
  skipped: true
}

/** A route's own 207 is a success. A fan-out's is not. */
export function isSuccess ({ status, items }: CallResponse): boolean {
  return items === undefined ? status >= 200 && status < 300 : status === 200
}

/** What it takes of the byte limits. The plugin's own answers take nothing. */
export function countHeldBytes ({ body, errorCode, items }: CallResponse): number {
  if (items !== undefined) return items.reduce((sum, item) => sum + countHeldBytes(item), 0)
  return errorCode === undefined ? body.length : 0
}

export function changesCookies ({ cookies, siteHeaders, items }: CallResponse): boolean {
  return items?.some(changesCookies) ?? (cookies.length > 0 || siteHeaders?.['clear-site-data'] !== undefined)
}

/** What is still needed of a result once it has been passed on. */
export function withoutBodies (result: CallResponse): CallResponse {
  return result.items === undefined
    ? { ...result, body: EMPTY_BUFFER }
    : { ...result, items: result.items.map(withoutBodies) }
}

export function fanOutResponse (items: readonly CallResponse[]): CallResponse {
  const status = items.every(isSuccess) ? 200 : 207
  const cookiesDropped = items.some((item) => item.cookiesDropped)
  return {
    status,
    headers: {},
    cookies: [],
    cookiesDropped,
    contentType: '',
    body: EMPTY_BUFFER,
    errorCode: undefined,
    items
  }
}

export function errorResponse ({ statusCode, code, message }: BatchError): CallResponse {
  const body: BatchErrorBody = { statusCode, code, error: String(STATUS_CODES[statusCode]), message }
  return {
    status: statusCode,
    headers: { 'content-type': JSON_TYPE },
    cookies: [],
    contentType: JSON_TYPE,
    body: Buffer.from(JSON.stringify(body)),
    errorCode: code
  }
}
