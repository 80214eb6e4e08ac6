import {
  countHeldBytes, errorResponse, fanOutResponse, isSuccess, type CallResponse
} from '../../dispatch/call-response.js'
import { quote, rolledBackError } from '../../errors/index.js'
import { cookieSortKey, type CallRecord } from '../call-record.js'
import { applyResponseCookies, mergeJars, type CookieJar } from '../cookies/jar.js'
import type { Scheduler } from '../schedule/scheduler.js'
import type { SchedulerHandle } from '../schedule/unit.js'

/**
 * Holds back the records of one pass through a group until the fate of its transaction is known, and then rewrites
 * them to match that fate. It stops the group's scheduler at the first failure.
 */
export class GroupRecords {
  /** The first call or item that failed, which rolls the group back. */
  firstFailure: CallRecord | undefined
  /** The records of calls and items, in the order in which they ended. */
  readonly #records: CallRecord[] = []

  constructor (private readonly scheduler: Scheduler) {
    scheduler.onEnded((record) => {
      this.#records.push(record)
      if (this.firstFailure !== undefined || isSuccess(record.response)) return
      this.firstFailure = record
      scheduler.stop()
    })
  }

  /** Gives back what the pass took of the batch's limits, before a retry. */
  discard (): void {
    this.#releaseBytes()
    for (const { response } of this.#records) this.scheduler.context.callCount.removeItems(response.items?.length ?? 0)
  }

  /** The group has ended as one, so a call that depends on any part of it gets the cookies of all parts. */
  committed (): CallRecord[] {
    const jar = mergeJars(this.#records)
    return this.#records.map((record) => ({ ...record, jar }))
  }

  /** Gives every call the same response, and drops its cookies. */
  replaced (response: CallResponse): CallRecord[] {
    this.#releaseBytes()
    return this.#records.map((record) => ({ ...record, response, jar: undefined }))
  }

  /** The first failure keeps its response and its own cookies. Every other call is reported as rolled back. */
  rolledBack (): CallRecord[] {
    const { firstFailure } = this
    const reason = firstFailure === undefined ? 'the batch was stopped' : describeFailure(firstFailure)
    const undone = errorResponse(rolledBackError(reason))
    const kept = firstFailure && { ...firstFailure, jar: readOwnCookies(firstFailure) }
    this.#releaseBytes(firstFailure)
    return this.#records.map((record) => {
      if (record.call !== kept?.call) return { ...record, response: undone, jar: undefined }
      if (record === firstFailure) return kept
      const results = record.response.items?.map((_, index) => index === kept.item?.index ? kept.response : undone)
      return results === undefined
        ? { ...record, response: undone, jar: undefined }
        : { ...record, response: fanOutResponse(results), jar: kept.jar }
    })
  }

  #releaseBytes (kept?: CallRecord): void {
    const { budget } = this.scheduler.context
    for (const record of this.#records) {
      if (record !== kept && record.hadItems !== true) budget.release(countHeldBytes(record.response))
    }
  }
}

/** Hands the records of a group that has ended to the batch's scheduler. */
export function publishRecords (records: readonly CallRecord[], scheduler: SchedulerHandle): void {
  for (const record of records) {
    if (record.item === undefined) scheduler.end(record)
    else scheduler.endItem(record)
  }
}

function describeFailure ({ call, item, response }: CallRecord): string {
  const which = item === undefined ? '' : `item ${item.index} of `
  return `${which}call ${quote(call.spec.name)} ended with status ${response.status}`
}

/** A record's jar also holds the cookies that its call was sent, and those came from calls that are now undone. */
function readOwnCookies (record: CallRecord): CookieJar | undefined {
  const { call, response, sent } = record
  const method = call.spec.method.toUpperCase()
  return sent && applyResponseCookies(undefined, response, { rank: cookieSortKey(record), method, url: sent.url })
}
