import { errorResponse, mapSingleResponses, type CallResponse } from '../../dispatch/call-response.js'
import { quote, rolledBackError } from '../../errors/index.js'
import { hasUnexpectedFailure, type CallRecord } from '../call-record.js'
import { findTopLevelCall, type RowPlan } from '../call.js'
import { applyResponseCookies, mergeJars, type CookieJar } from '../cookies/jar.js'
import { countRowBytes } from '../schedule/fan-out.js'
import type { Scheduler } from '../schedule/scheduler.js'
import type { SchedulerHandle } from '../schedule/unit.js'

/**
 * Holds back the records of one pass through a group until the outcome of its transaction is known, and then rewrites
 * them to match that outcome. It stops the group's scheduler at the first failure.
 */
export class GroupRecords {
  /** The first call that failed, which rolls the group back. It may lie inside a fan-out. */
  firstFailure: CallRecord | undefined
  /** The records of all calls, those inside fan-outs too, in the order in which they ended. */
  readonly #records: CallRecord[] = []

  constructor (private readonly scheduler: Scheduler) {
    scheduler.onEnded((record) => {
      this.#records.push(record)
      if (this.firstFailure !== undefined || !hasUnexpectedFailure(record)) return
      this.firstFailure = record
      scheduler.stop()
    })
  }

  /** Gives back what the pass took of the batch's limits, before a retry. */
  discard (): void {
    const { callCount, context: { budget } } = this.scheduler
    this.#releaseBytes()
    callCount.undo()
    for (const { call, response: { rows } } of this.#records) {
      if (rows !== undefined) budget.releaseOverhead(rows.length * countRowBytes(call.row as RowPlan))
    }
  }

  /** The group has ended as one, so a call that depends on any part of it gets the cookies of all parts. */
  committed (): CallRecord[] {
    const jar = mergeJars(this.#records)
    return this.#records.map((record) => ({ ...record, jar }))
  }

  /** Gives every call the same response, and drops its cookies. */
  replaced (response: CallResponse): CallRecord[] {
    this.#releaseBytes()
    return this.#records.map((record) => replaceResponse(record, response))
  }

  /** The first failure keeps its response and its own cookies. Every other call is reported as rolled back. */
  rolledBack (): CallRecord[] {
    const { firstFailure } = this
    const reason = firstFailure === undefined ? 'the batch was stopped' : describeFailure(firstFailure)
    const undone = errorResponse(rolledBackError(reason))
    const failedCall = firstFailure && findTopLevelCall(firstFailure.call)
    const jar = firstFailure && readOwnCookies(firstFailure)
    this.#releaseBytes(firstFailure)
    return this.#records.map((record) => {
      if (record === firstFailure) return { ...record, jar }
      if (record.call !== failedCall || record.item !== undefined) return replaceResponse(record, undone)
      return { ...replaceResponse(record, keepOnly(record.response, firstFailure?.response, undone)), jar }
    })
  }

  #releaseBytes (kept?: CallRecord): void {
    const { budget } = this.scheduler.context
    for (const record of this.#records) if (record !== kept) budget.release(record.heldBytes ?? 0)
  }
}

/** Hands the records of a group that has ended to the batch's scheduler. */
export function publishRecords (records: readonly CallRecord[], scheduler: SchedulerHandle): void {
  for (const record of records) {
    if (record.item === undefined) scheduler.end(record)
    else scheduler.endItem(record)
  }
}

function replaceResponse (record: CallRecord, response: CallResponse): CallRecord {
  return { ...record, response, responseBeforeSelect: undefined, hasOnlyExpectedFailures: false, jar: undefined }
}

/** Replaces all responses in a fan-out but one. Calls that never started share a response, so only the first stays. */
function keepOnly (fanOut: CallResponse, kept: CallResponse | undefined, replacement: CallResponse): CallResponse {
  let isFound = false
  return mapSingleResponses(fanOut, (response) => {
    if (isFound || response !== kept) return replacement
    isFound = true
    return response
  })
}

function describeFailure ({ call, item, response }: CallRecord): string {
  const which = item === undefined ? '' : `item ${item.index} of `
  return `${which}call ${quote(call.spec.name)} ended with status ${response.status}`
}

/** A record's jar also holds the cookies that its call was sent, and those came from calls that are now undone. */
function readOwnCookies ({ call, response, sent }: CallRecord): CookieJar | undefined {
  const method = call.spec.method.toUpperCase()
  return sent && applyResponseCookies(undefined, response, { rank: sent.cookiePriority, method, url: sent.url })
}
