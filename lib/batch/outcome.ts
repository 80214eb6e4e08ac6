import { errorResult, type Result } from '../dispatch/result.js'
import type { BatchError } from '../errors.js'
import type { Call } from './call.js'
import type { CookieJar } from './cookies.js'

/** How a call has ended. */
export interface Outcome {
  readonly call: Call
  readonly result: Result
  /** With its gaps filled and `basePath` before it, if it got that far. */
  readonly url?: string
  /** The cookies that the calls it depends on have set or cleared. */
  readonly jar?: CookieJar
}

/** For a call that the plugin answers before it has a request. */
export function refused (call: Call, error: BatchError): Outcome {
  return { call, result: errorResult(error) }
}
