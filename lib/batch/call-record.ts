import type { BatchOutcome } from '../../types/options.js'
import { errorResponse, countHeldBytes, isSuccess, type CallResponse } from '../dispatch/call-response.js'
import type { BatchError } from '../errors/index.js'
import { listDependencyNames, isChained, type Call } from './call.js'
import type { CookieJar } from './cookies/jar.js'
import { isReference } from './references/template.js'

/** Which of a fan-out's items. */
export interface ItemPosition {
  readonly index: number
  readonly count: number
}

/** How a call, or one item of it, has ended. */
export interface CallRecord {
  readonly call: Call
  readonly item?: ItemPosition
  /** Whether it is a fan-out whose items have had outcomes of their own. */
  readonly hadItems?: boolean
  readonly response: CallResponse
  /** Present if its turn came and its request was whole. */
  readonly sent?: SentRequest
  /** What it, and the calls that it depends on, have done to the caller's cookies. */
  readonly jar?: CookieJar
}

export interface SentRequest {
  readonly url: string
  readonly route: string | undefined
  readonly duration: number
}

/** For a call that the plugin answers before it has a request. */
export function createRefusalRecord (call: Call, error: BatchError, item?: ItemPosition): CallRecord {
  return { call, item, response: errorResponse(error) }
}

/** Whether it keeps a dependant from running. A chained fan-out can go on with those items that succeeded. */
export function blocks ({ call: { spec: { name } }, response }: CallRecord, { spec }: Call): boolean {
  if (isSuccess(response)) return false
  const goesItemByItem = response.items !== undefined && isChained(spec) && spec.each?.from === name
  return !goesItemByItem || listDependencyNames(spec).includes(name)
}

/** Of its cookies. Items lie between their call and the next. */
export function cookieSortKey ({ call, item }: Pick<CallRecord, 'call' | 'item'>): number {
  return item === undefined ? call.rank : call.rank + item.index / item.count
}

/** An outcome as the app gets to see it. */
export function toPublicOutcome ({ call, item, response, sent }: CallRecord, basePath: string): BatchOutcome {
  const { name, method, url } = call.spec
  return {
    name,
    ...item && { index: item.index },
    method: method.toUpperCase(),
    url: sent?.url ?? call.request?.url ??
      basePath + (typeof url === 'string' ? url : url.map((part) => isReference(part) ? '{}' : part).join('')),
    route: sent?.route,
    status: response.status,
    code: response.errorCode,
    bytes: countHeldBytes(response),
    duration: sent?.duration ?? 0
  }
}
