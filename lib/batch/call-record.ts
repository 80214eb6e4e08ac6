import type { BatchOutcome } from '../../types/options.js'
import { countHeldBytes, isFailure, type CallResponse } from '../dispatch/call-response.js'
import type { Call } from './call.js'
import type { CookieJar } from './cookies/jar.js'
import { isRead } from './plan/request.js'
import { isReference } from './references/template.js'

/** The position of an item among the items of its fan-out. */
export interface ItemPosition {
  readonly index: number
  readonly count: number
}

/** How a call has ended. A call inside a fan-out has one record for each item. */
export interface CallRecord {
  /** For the items of a fan-out without `calls`, this is the fan-out itself. */
  readonly call: Call
  /** The item of the nearest enclosing fan-out. */
  readonly item?: ItemPosition
  /** Whether the call lies inside a fan-out with `calls`, and so is neither top-level nor an item of such a call. */
  readonly nested?: boolean
  /** Whether this is the record of a fan-out whose items have had records of their own. */
  readonly hadItems?: boolean
  /** Whether this is a fan-out that is a 207 only because of reads whose statuses a condition expects. */
  readonly isHandled?: boolean
  /** The response as the caller gets it, after `select`. */
  readonly response: CallResponse
  /** The response before `select`. It is kept only if another call reads it. */
  readonly wholeResponse?: CallResponse
  /** What the call has claimed of the byte limits. */
  readonly heldBytes?: number
  /** A call has this if its turn came and its request could be built. */
  readonly sent?: SentRequest
  /** What the call, and the calls that it depends on, have done to the caller's cookies. */
  readonly jar?: CookieJar
}

export interface SentRequest {
  readonly url: string
  readonly route: string | undefined
  readonly duration: number
  /** The size of the body that the route sent. */
  readonly bytes: number
  /** Where several calls set the same cookie, the call with the highest of these wins. */
  readonly cookieRank: number
}

/** Copies a record with some changes. V8 is several times slower to do this for `{ ...record, ...changes }`. */
export function updateRecord (record: CallRecord, changes: Partial<CallRecord>): CallRecord {
  const { call, item, nested, hadItems, isHandled, response, wholeResponse, heldBytes, sent, jar } = record
  const copy = { call, item, nested, hadItems, isHandled, response, wholeResponse, heldBytes, sent, jar }
  return Object.assign(copy, changes)
}

/** Says whether a call has failed in a way that no condition has provided for. Only a read can be provided for. */
export function hasUnexpectedFailure ({ call, response, hadItems, isHandled, sent }: CallRecord): boolean {
  if (!isFailure(response)) return false
  if (hadItems === true) return isHandled !== true
  // The record of an item names the fan-out, whose row has the call that a condition on the item tests.
  const { spec, expectedStatuses } = sent !== undefined && call.row !== undefined ? call.row.calls[0] : call
  return !(isRead(spec.method.toUpperCase()) && expectedStatuses?.has(response.status) === true)
}

/** Describes a record as `onResult` and the spans get to see it. */
export function toPublicOutcome ({ call, item, response, sent }: CallRecord, basePath: string): BatchOutcome {
  const { name, method, url } = call.spec
  const outcome = {
    name,
    method: method.toUpperCase(),
    url: sent?.url ?? call.request?.url ??
      basePath + (typeof url === 'string' ? url : url.map((part) => isReference(part) ? '{}' : part).join('')),
    route: sent?.route,
    status: response.status,
    code: response.errorCode,
    bytes: sent === undefined || response.errorCode !== undefined ? countHeldBytes(response) : sent.bytes,
    duration: sent?.duration ?? 0
  }
  return item === undefined ? outcome : Object.assign(outcome, { index: item.index })
}
