import type { BatchOutcome } from '../../types/options.js'
import { errorResult, heldBytes, type Result } from '../dispatch/result.js'
import type { BatchError } from '../errors.js'
import type { Call } from './call.js'
import type { CookieJar } from './cookies/jar.js'
import { isReference } from './template.js'

/** How a call has ended. */
export interface Outcome {
  readonly call: Call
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
export function refused (call: Call, error: BatchError): Outcome {
  return { call, result: errorResult(error) }
}

/** An outcome as the app gets to see it. */
export function reportOf ({ call, result, sent }: Outcome, basePath: string): BatchOutcome {
  const { name, method, url } = call.spec
  return {
    name,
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
