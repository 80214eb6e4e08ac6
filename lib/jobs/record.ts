// This file reads and writes the stored format, which docs/jobs.md describes. What a release has stored must stay
// readable, so a change needs a new version, and this file must go on reading the old ones.
//
// The head and each entry have versions of their own, and each is written in the lowest version that can hold it.
// During a rolling deploy, a process of version 0.1 can therefore read every job that it could have run itself.

import { isUtf8 } from 'node:buffer'
import type { ItemPosition } from '../batch/call-record.js'
import { EMPTY_BUFFER } from '../bytes.js'
import {
  changesCookies, errorResponse, fanOutResponse, SKIPPED_RESPONSE, type CallResponse, type ResponseRow
} from '../dispatch/call-response.js'
import { entryLostError, jobEndedFirstError, jobInterruptedError, jobUnreadableError } from '../errors/index.js'
import { isObject, isString } from '../options/rules.js'
import { isJobId } from './ids.js'

const HEAD_VERSION = 1
const ENTRY_VERSION = 2

/** The head holds what is known of a job from its start. */
export interface Head {
  readonly id: string
  /** This is the keyed hash of the body, if the job has an Idempotency-Key. */
  readonly fingerprint?: string
  readonly names: readonly string[]
}

/** An entry without a result says that its call or item has started. One without a version has version 1. */
interface Entry {
  readonly version?: unknown
  readonly result?: StoredResult
}

/**
 * Version 2 adds `skipped`, `rows` and `items`. Such a result has no `body`, which makes version 0.1 refuse it instead
 * of misreading it.
 */
interface StoredResult {
  readonly status: number
  readonly headers: Record<string, string>
  readonly cookiesDropped?: true
  readonly type?: string
  readonly code?: string
  readonly encoding?: 'base64'
  readonly body?: string
  /** This marks a fan-out that had no items. */
  readonly empty?: true
  readonly skipped?: true
  /** Each row is a list of pairs, because an object would move a name such as "2" to the front. */
  readonly rows?: StoredRow[]
  /** Only a fan-out inside a row holds its items. The items of a top-level fan-out have entries of their own. */
  readonly items?: StoredResult[]
}

type StoredRow = Array<[name: string, result: StoredResult]>

export const STARTED_ENTRY = '{}'

const INTERRUPTED = errorResponse(jobInterruptedError())
const NOT_STARTED = errorResponse(jobEndedFirstError())
const MAYBE_STARTED = errorResponse(entryLostError())
const ENTRY_NAME = /^(\d+)(?:\.(\d+)\/(\d+))?$/
/** No batch has had more items. The limit keeps a damaged count from exhausting the memory. */
const MAX_ITEMS = 2 ** 22

export function encodeHead (head: Head): string {
  return JSON.stringify({ version: HEAD_VERSION, ...head })
}

export function decodeHead (text: string): Head {
  const { version, id, fingerprint, names } = parseObject<Head & { version: unknown }>(text)
  checkVersion(version, HEAD_VERSION)
  assertIntact(isJobId(id) && Array.isArray(names) && names.every(isString))
  return { id, fingerprint, names }
}

/** The entry `3` is the fourth call, and `3.0/10` is the first of its ten items. */
export function formatEntryName (position: number, item?: ItemPosition): string {
  return item === undefined ? String(position) : `${position}.${item.index}/${item.count}`
}

export function encodeEntry (response: CallResponse): string {
  const result = encodeResult(response)
  return JSON.stringify({ version: result.body === undefined ? ENTRY_VERSION : undefined, result })
}

function encodeResult (response: CallResponse): StoredResult {
  const { status, headers, contentType: type, errorCode: code, body, items, rows, skipped } = response
  const cookiesDropped = changesCookies(response) || undefined
  if (skipped) return { status, headers, skipped }
  if (rows !== undefined) return { status, headers, cookiesDropped, rows: rows.map(encodeRow) }
  if (items?.length) return { status, headers, items: items.map(encodeResult) }
  const encoding = isUtf8(body) ? undefined : 'base64'
  return { status, headers, type, code, cookiesDropped, empty: items && true, encoding, body: body.toString(encoding) }
}

function encodeRow (row: ResponseRow): StoredRow {
  return Array.from(row, ([name, response]) => [name, encodeResult(response)])
}

/** Gives one response for each call of a job that has ended, whether it finished or broke off. */
export function decodeResponses (
  { names }: Head,
  entries: Readonly<Record<string, string>>,
  mayHaveLostWrites: boolean | undefined
): CallResponse[] {
  const calls = names.map((): { entry?: Entry, items?: Entry[] } => ({}))
  for (const [name, text] of Object.entries(entries)) {
    const [, position, index, count] = ENTRY_NAME.exec(name)?.map(Number) ?? []
    assertIntact(position < calls.length)
    const entry = parseObject<Entry>(text)
    checkVersion(entry.version ?? 1, ENTRY_VERSION)
    if (Number.isNaN(index)) {
      calls[position].entry = entry
    } else {
      assertIntact(index < count && count <= MAX_ITEMS)
      const items = calls[position].items ??= new Array<Entry>(count)
      items[index] = entry
    }
  }

  const decodeEntry = (entry: Entry | undefined): CallResponse => {
    // A call is recorded before it starts, so a missing entry proves that it never ran, unless a write was lost.
    if (entry === undefined) return mayHaveLostWrites ? MAYBE_STARTED : NOT_STARTED
    return entry.result === undefined ? INTERRUPTED : decodeResult(entry.result)
  }
  return calls.map(({ entry, items }) => items === undefined || entry?.result !== undefined
    ? decodeEntry(entry)
    : fanOutResponse(Array.from(items, decodeEntry)))
}

function decodeResult (result: StoredResult): CallResponse {
  const { status, headers, cookiesDropped, type, code, encoding, body, empty, skipped, rows, items } = asObject(result)
  assertIntact(Number.isInteger(status) && Object.values(asObject(headers)).every(isString))
  if (skipped === true) return SKIPPED_RESPONSE
  if (empty === true) return fanOutResponse([])
  if (items !== undefined) return fanOutResponse(asArray(items).map(decodeResult))

  const common = { status, headers, cookies: [], cookiesDropped, errorCode: code }
  if (rows !== undefined) return { ...common, contentType: '', body: EMPTY_BUFFER, rows: asArray(rows).map(decodeRow) }
  assertIntact(isString(type) && isString(body) && (encoding === undefined || encoding === 'base64'))
  return { ...common, contentType: type, body: Buffer.from(body, encoding) }
}

function decodeRow (row: StoredRow): ResponseRow {
  return new Map(asArray(row).map((pair) => {
    const [name, result] = asArray(pair)
    assertIntact(isString(name))
    return [name, decodeResult(result)]
  }))
}

function checkVersion (version: unknown, latest: number): void {
  assertIntact(typeof version === 'number' && version >= 1)
  if (version > latest) {
    throw jobUnreadableError(`has version ${version}, and this server reads up to ${latest}. Ask an upgraded one`)
  }
}

function assertIntact (condition: boolean): asserts condition {
  if (!condition) throw jobUnreadableError('is damaged')
}

function asObject<Shape> (value: Shape): Shape {
  assertIntact(isObject(value))
  return value
}

function asArray<Shape> (value: Shape): Shape {
  assertIntact(Array.isArray(value))
  return value
}

function parseObject<Shape> (text: string): Shape {
  try {
    return asObject(JSON.parse(text) as Shape)
  } catch {
    throw jobUnreadableError('is damaged')
  }
}
