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

/**
 * A record says how a call has ended. Dependants, the response, jobs and metrics all read it. A call inside a fan-out
 * has one record for each item, and the fan-out has one more that sums them up.
 */
export interface CallRecord {
  /** For the items of a fan-out without `calls`, this is the fan-out itself. */
  readonly call: Call
  /** This is the item of the nearest enclosing fan-out. A top-level record has none. */
  readonly item?: ItemPosition
  /** This is true for anything inside the `calls` of a fan-out. */
  readonly isInsideRow?: boolean
  /** This is true for the record of a fan-out whose items have had records of their own. */
  readonly isFanOutSummary?: boolean
  /** In such a summary, this is true if every call that failed was a read whose status a `when` tests for. */
  readonly hasOnlyExpectedFailures?: boolean
  /** This is the response as the caller gets it, after `select`. */
  readonly response: CallResponse
  /** The whole response is kept only if another call reads it. */
  readonly responseBeforeSelect?: CallResponse
  /** The call has claimed this many bytes of the byte limits. */
  readonly heldBytes?: number
  /** A call has this if its turn came and its request could be built, even if `allow` then refused it. */
  readonly sent?: SentRequest
  /** The jar holds what the call, and the calls that it depends on, have done to the caller's cookies. */
  readonly jar?: CookieJar
}

export interface SentRequest {
  readonly url: string
  readonly route: string | undefined
  readonly duration: number
  /** This is the size of the body that the route sent. */
  readonly bytes: number
  /** Where several calls set the same cookie, the call with the highest priority wins. */
  readonly cookiePriority: number
}

/** Copies a record with some changes. V8 is several times slower to do this for `{ ...record, ...changes }`. */
export function copyRecordWith (record: CallRecord, changes: Partial<CallRecord>): CallRecord {
  return Object.assign({
    call: record.call,
    item: record.item,
    isInsideRow: record.isInsideRow,
    isFanOutSummary: record.isFanOutSummary,
    hasOnlyExpectedFailures: record.hasOnlyExpectedFailures,
    response: record.response,
    responseBeforeSelect: record.responseBeforeSelect,
    heldBytes: record.heldBytes,
    sent: record.sent,
    jar: record.jar
  }, changes)
}

/** Returns the response as references read it. */
export function getWholeResponse ({ responseBeforeSelect, response }: CallRecord): CallResponse {
  return responseBeforeSelect ?? response
}

/** A read may fail with a status that a condition tests for. A failed write always counts, whatever tests it. */
export function hasUnexpectedFailure (record: CallRecord): boolean {
  const { call, response, sent } = record
  if (!isFailure(response)) return false
  if (record.isFanOutSummary === true) return record.hasOnlyExpectedFailures !== true
  // The record of an item points to the fan-out, so the expected statuses come from the one call of its row.
  const { spec, expectedStatuses } = sent !== undefined && call.row !== undefined ? call.row.calls[0] : call
  return !(isRead(spec.method) && expectedStatuses?.has(response.status) === true)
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
