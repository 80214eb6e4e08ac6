// The stored format, which docs/jobs.md describes. What a release has stored must stay readable: a change to it needs
// a new version, and this file must go on reading the old one.

import { isUtf8 } from 'node:buffer'
import type { ItemPosition } from '../batch/call-record.js'
import { changesCookies, errorResponse, fanOutResponse, type CallResponse } from '../dispatch/call-response.js'
import { jobInterruptedError, jobEndedFirstError, jobUnreadableError } from '../errors/index.js'
import { isId } from './ids.js'

const VERSION = 1

/** What is known of a job from its start. */
export interface Head {
  readonly id: string
  /** Of its body, if it has an Idempotency-Key. */
  readonly fingerprint?: string
  readonly names: readonly string[]
}

interface StoredResult {
  readonly status: number
  readonly headers: Record<string, string>
  readonly type: string
  readonly code?: string
  readonly cookiesDropped?: true
  readonly encoding?: 'base64'
  readonly body: string
  /** The result of a fan-out that had no items. */
  readonly empty?: true
}

/** Without a result, it says that the call or item has started. */
interface Entry {
  readonly result?: StoredResult
}

const BROKE_OFF = errorResponse(jobInterruptedError())
const NOT_STARTED = errorResponse(jobEndedFirstError())
const ENTRY_NAME = /^(\d+)(?:\.(\d+)\/(\d+))?$/
/** More items than any batch can have had. It keeps a damaged count from taking the memory. */
const MOST_ITEMS = 2 ** 22

export const writeHead = (head: Head): string => JSON.stringify({ version: VERSION, ...head })

export function readHead (text: string): Head {
  const { version, id, fingerprint, names } = parse<Head & { version: unknown }>(text)
  if (typeof version === 'number' && version > VERSION) {
    throw jobUnreadableError(`has version ${version}, and this server reads up to ${VERSION}. Ask an upgraded one`)
  }
  check(version === VERSION && isId(id) && Array.isArray(names) && names.every(isText))
  return { id, fingerprint, names }
}

/** `3` is the fourth call, and `3.0/10` the first of its ten items. */
export function entryName (call: number, item?: ItemPosition): string {
  return item === undefined ? String(call) : `${call}.${item.index}/${item.count}`
}

export const STARTED = '{}'

export function writeEntry (result: CallResponse): string {
  const { status, headers, contentType: type, errorCode: code, body, items } = result
  const encoding = isUtf8(body) ? undefined : 'base64'
  const flags = { ...changesCookies(result) && { cookiesDropped: true }, ...items && { empty: true } }
  return JSON.stringify({ result: { status, headers, type, code, ...flags, encoding, body: body.toString(encoding) } })
}

/** The results of a job that has ended, in whatever way. */
export function readResults ({ names }: Head, entries: Readonly<Record<string, string>>): CallResponse[] {
  const calls = names.map((): { entry?: Entry, items?: Entry[] } => ({}))
  for (const [name, text] of Object.entries(entries)) {
    const [, call, index, count] = ENTRY_NAME.exec(name)?.map(Number) ?? []
    check(call < calls.length)
    if (Number.isNaN(index)) {
      calls[call].entry = parse<Entry>(text)
    } else {
      check(index < count && count <= MOST_ITEMS)
      const items = calls[call].items ??= new Array<Entry>(count)
      items[index] = parse<Entry>(text)
    }
  }
  return calls.map(({ entry, items }) =>
    items === undefined || entry?.result !== undefined ? resultOf(entry) : fanOutResponse(Array.from(items, resultOf)))
}

function resultOf (entry: Entry | undefined): CallResponse {
  if (entry?.result === undefined) return entry === undefined ? NOT_STARTED : BROKE_OFF
  const { status, headers, type, code, cookiesDropped, encoding, body, empty } = asObject(entry.result)
  check(Number.isInteger(status) && isText(type) && isText(body) && Object.values(asObject(headers)).every(isText))
  check(encoding === undefined || encoding === 'base64')
  if (empty === true) return fanOutResponse([])
  return {
    status,
    headers,
    cookies: [],
    cookiesDropped,
    contentType: type,
    body: Buffer.from(body, encoding),
    errorCode: code
  }
}

const isText = (value: unknown): boolean => typeof value === 'string'

function check (isSound: boolean): void {
  if (!isSound) throw jobUnreadableError('is damaged')
}

function asObject<Shape> (value: Shape): Shape {
  check(typeof value === 'object' && value !== null && !Array.isArray(value))
  return value
}

function parse<Shape> (text: string): Shape {
  try {
    return asObject(JSON.parse(text) as Shape)
  } catch {
    throw jobUnreadableError('is damaged')
  }
}
