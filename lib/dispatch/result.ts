import { STATUS_CODES } from 'node:http'
import type { BatchErrorBody } from '../../types/wire.js'
import { NO_BYTES } from '../bytes.js'
import type { BatchError } from '../errors.js'
import { JSON_TYPE } from '../media-type.js'

/** What became of one call. */
export interface Result {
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
  readonly items?: readonly Result[]
}

/** A route's own 207 is a success. A fan-out's is not. */
export function succeeded ({ status, items }: Result): boolean {
  return items === undefined ? status >= 200 && status < 300 : status === 200
}

/** What it takes of the byte limits. The plugin's own answers take nothing. */
export function heldBytes ({ body, errorCode, items }: Result): number {
  if (items !== undefined) return items.reduce((sum, item) => sum + heldBytes(item), 0)
  return errorCode === undefined ? body.length : 0
}

export function changesBrowser ({ cookies, siteHeaders, items }: Result): boolean {
  return items?.some(changesBrowser) ?? (cookies.length > 0 || siteHeaders?.['clear-site-data'] !== undefined)
}

/** What is still needed of a result once it has been passed on. */
export function withoutBodies (result: Result): Result {
  return result.items === undefined
    ? { ...result, body: NO_BYTES }
    : { ...result, items: result.items.map(withoutBodies) }
}

export function fanOutResult (items: readonly Result[]): Result {
  const status = items.every(succeeded) ? 200 : 207
  const cookiesDropped = items.some((item) => item.cookiesDropped)
  return {
    status,
    headers: {},
    cookies: [],
    cookiesDropped,
    contentType: '',
    body: NO_BYTES,
    errorCode: undefined,
    items
  }
}

export function errorResult ({ statusCode, code, message }: BatchError): Result {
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
