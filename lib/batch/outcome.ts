import type { BatchOutcome } from '../../types/options.js'
import { errorResult, heldBytes, succeeded, type Result } from '../dispatch/result.js'
import type { BatchError } from '../errors.js'
import { dependenciesOf, isChained, type Call } from './call.js'
import type { CookieJar } from './cookies/jar.js'
import { isReference } from './template.js'

/** Which of a fan-out's items. */
export interface ItemPlace {
  readonly index: number
  readonly count: number
}

/** How a call, or one item of it, has ended. */
export interface Outcome {
  readonly call: Call
  readonly item?: ItemPlace
  /** Whether it is a fan-out whose items have had outcomes of their own. */
  readonly hadItems?: boolean
  readonly result: Result
  /** Present if its turn came and its request was whole. */
  readonly sent?: Sent
  /** What it, and the calls that it depends on, have done to the caller's cookies. */
  readonly jar?: CookieJar
}

export interface Sent {
  readonly url: string
  readonly route: string | undefined
  readonly duration: number
}

/** For a call that the plugin answers before it has a request. */
export function refused (call: Call, error: BatchError, item?: ItemPlace): Outcome {
  return { call, item, result: errorResult(error) }
}

/** Whether it keeps a dependant from running. A chained fan-out can go on with those items that succeeded. */
export function blocks ({ call: { spec: { name } }, result }: Outcome, { spec }: Call): boolean {
  if (succeeded(result)) return false
  const goesItemByItem = result.items !== undefined && isChained(spec) && spec.each?.from === name
  return !goesItemByItem || dependenciesOf(spec).includes(name)
}

/** Of its cookies. Items lie between their call and the next. */
export function rankOf ({ call, item }: Pick<Outcome, 'call' | 'item'>): number {
  return item === undefined ? call.rank : call.rank + item.index / item.count
}

/** An outcome as the app gets to see it. */
export function reportOf ({ call, item, result, sent }: Outcome, basePath: string): BatchOutcome {
  const { name, method, url } = call.spec
  return {
    name,
    ...item && { index: item.index },
    method: method.toUpperCase(),
    url: sent?.url ?? call.request?.url ??
      basePath + (typeof url === 'string' ? url : url.map((part) => isReference(part) ? '{}' : part).join('')),
    route: sent?.route,
    status: result.status,
    code: result.errorCode,
    bytes: heldBytes(result),
    duration: sent?.duration ?? 0
  }
}
