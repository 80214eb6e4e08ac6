import { STATUS_CODES } from 'node:http'
import type { BatchErrorBody } from '../../types/wire.js'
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
}

export function succeeded ({ status }: Result): boolean {
  return status >= 200 && status < 300
}

/** What it takes of the byte limits. The plugin's own answers take nothing. */
export function heldBytes ({ body, errorCode }: Result): number {
  return errorCode === undefined ? body.length : 0
}

export function changesBrowser ({ cookies, siteHeaders }: Result): boolean {
  return cookies.length > 0 || siteHeaders?.['clear-site-data'] !== undefined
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
