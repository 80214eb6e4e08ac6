import { STATUS_CODES } from 'node:http'
import type { BatchErrorBody } from '../../types/wire.js'
import { EMPTY_BUFFER } from '../bytes.js'
import { pickErrorFields, type BatchError } from '../errors/index.js'
import { isJson } from '../json/validate.js'
import { isJsonType, JSON_TYPE } from '../media-type.js'

/** The response to one call, whether a route sent it or the plugin answered for the call. */
export interface CallResponse {
  readonly status: number
  /** The headers that the caller gets to see, by lower-case name. */
  readonly headers: Record<string, string>
  /** The `set-cookie` lines. They are kept apart from the headers so that no format can put them in a body. */
  readonly cookies: readonly string[]
  /** Headers about the whole site, which a browser heeds only on the batch's own response. */
  readonly siteHeaders?: Readonly<Record<string, string>>
  /** Whether the response had cookies or site headers that could not reach the caller. */
  readonly cookiesDropped?: boolean
  /** The type of the body, even if `responseHeaders` or `select` hides the header. It is empty if there was none. */
  readonly contentType: string
  readonly body: Buffer
  /** The `FST_BATCH_*` code, if the plugin answered for the call. */
  readonly errorCode: string | undefined
  /** A fan-out of one call has the responses to its items in place of a body. */
  readonly items?: readonly CallResponse[]
  /** A fan-out with `calls` has rows in place of a body. */
  readonly rows?: readonly ResponseRow[]
  /** The call did not run, because its condition did not hold. That is no failure. */
  readonly skipped?: true
  /** `hasJsonBody` keeps its verdict on a large body here. */
  isLargeBodyJson?: boolean
}

/** The responses to the calls of one row, by name and in request order. */
export type ResponseRow = ReadonlyMap<string, CallResponse>

export const SKIPPED_RESPONSE: CallResponse =
  { status: 412, headers: {}, cookies: [], contentType: '', body: EMPTY_BUFFER, errorCode: undefined, skipped: true }

export function errorResponse (error: BatchError): CallResponse {
  const { statusCode, code, message } = error
  const reason = String(STATUS_CODES[statusCode])
  const body: BatchErrorBody = { statusCode, code, error: reason, message, ...pickErrorFields(error) }
  return {
    status: statusCode,
    headers: { 'content-type': JSON_TYPE },
    cookies: [],
    contentType: JSON_TYPE,
    body: Buffer.from(JSON.stringify(body)),
    errorCode: code
  }
}

/** Builds the response of a fan-out of one call. */
export function fanOutResponse (items: readonly CallResponse[]): CallResponse {
  return combineResponses(items, items, undefined)
}

/** Builds the response of a fan-out with `calls`. */
export function rowsResponse (rows: readonly ResponseRow[]): CallResponse {
  const parts: CallResponse[] = []
  for (const row of rows) for (const part of row.values()) parts.push(part)
  return combineResponses(parts, undefined, rows)
}

function combineResponses (
  parts: readonly CallResponse[],
  items: CallResponse['items'],
  rows: CallResponse['rows']
): CallResponse {
  return {
    status: parts.some(isFailure) ? 207 : 200,
    headers: {},
    cookies: [],
    cookiesDropped: parts.some((part) => part.cookiesDropped),
    contentType: '',
    body: EMPTY_BUFFER,
    errorCode: undefined,
    items,
    rows
  }
}

export function isFanOutResponse ({ items, rows }: CallResponse): boolean {
  return items !== undefined || rows !== undefined
}

/** A route's own 207 is a success, but a fan-out's 207 is not. */
export function isSuccess (response: CallResponse): boolean {
  const { status } = response
  return isFanOutResponse(response) ? status === 200 : status >= 200 && status < 300
}

/** A skipped call is neither a success nor a failure. */
export function isFailure (response: CallResponse): boolean {
  return response.skipped !== true && !isSuccess(response)
}

/** Lists the responses to single calls inside a fan-out, at any depth. Any other response lists itself. */
export function listSingleResponses (response: CallResponse): readonly CallResponse[] {
  const singles: CallResponse[] = []
  const collect = (part: CallResponse): void => {
    if (part.items !== undefined) part.items.forEach(collect)
    else if (part.rows !== undefined) for (const row of part.rows) row.forEach(collect)
    else singles.push(part)
  }
  collect(response)
  return singles
}

/** Copies a response, and replaces each response to a single call in it. */
export function mapSingleResponses (
  response: CallResponse,
  replace: (single: CallResponse) => CallResponse
): CallResponse {
  if (response.items !== undefined) return fanOutResponse(response.items.map(replace))
  if (response.rows === undefined) return replace(response)
  const mapRow = (row: ResponseRow): ResponseRow =>
    new Map(Array.from(row, ([name, part]) => [name, mapSingleResponses(part, replace)]))
  return rowsResponse(response.rows.map(mapRow))
}

/** Counts what a response takes of the byte limits. The plugin's own answers take nothing. */
export function countHeldBytes (response: CallResponse): number {
  if (!isFanOutResponse(response)) return response.errorCode === undefined ? response.body.length : 0
  return listSingleResponses(response).reduce((sum, single) => sum + countHeldBytes(single), 0)
}

export function changesCookies (response: CallResponse): boolean {
  return listSingleResponses(response)
    .some(({ cookies, siteHeaders }) => cookies.length > 0 || siteHeaders?.['clear-site-data'] !== undefined)
}

/** Returns what is still needed of a response once it has been sent on. */
export function withoutBodies (response: CallResponse): CallResponse {
  return mapSingleResponses(response, (single) => ({ ...single, body: EMPTY_BUFFER }))
}

/** Checking a body takes time in proportion to its size, so the verdict on a large body is kept. */
const LARGE_BODY_BYTES = 4096

/** Says whether a response is labelled JSON and its body really is JSON. */
export function hasJsonBody (response: CallResponse): boolean {
  const { contentType, body } = response
  if (!isJsonType(contentType)) return false
  return body.length < LARGE_BODY_BYTES ? isJson(body) : (response.isLargeBodyJson ??= isJson(body))
}

/** Checks a large body ahead of time, so that encoding a batch of many such bodies does not block the event loop. */
export function precheckBody (response: CallResponse): void {
  if (response.body.length >= LARGE_BODY_BYTES) hasJsonBody(response)
}
