import type { AloneReason, BatchResult } from '../../types/client.mjs'
import type { RawJson } from './text.mjs'

/** One call to `fetch` that is ready to join a batch. */
export interface Call {
  /** The request's body is still unread, so the request can be sent alone if the batch fails. */
  readonly request: Request
  /** The call as it is written in the batch. */
  readonly json: string
  /** The bytes that the call adds to a batch. */
  readonly size: number
  /** The options and headers of the batch request, as JSON. Only calls with equal settings share a batch. */
  readonly batchSettings: string
  /** The value that `groupBy` returned. */
  readonly group: unknown
  readonly resolve: (outcome: CallOutcome) => void
  readonly reject: (reason: unknown) => void
}

/** A call's result, with its body still as the JSON that the batch's response holds. It is empty if there is none. */
export interface RawResult extends Pick<BatchResult, 'status' | 'headers' | 'encoding' | 'fromRoute'> {
  body: RawJson
}

export type CallOutcome =
  /** The call has a result of its own. */
  | { readonly kind: 'result', readonly result: RawResult, readonly batchResponse: Response }
  /** The batch as a whole got a response that the call would have got too, such as a 429. */
  | { readonly kind: 'response', readonly response: Response }
  /** The call must be sent as a plain request. */
  | { readonly kind: 'alone', readonly reason: AloneReason }

export function isRead ({ method }: Request): boolean {
  return method === 'GET' || method === 'HEAD'
}

export function stripFragment (url: string): string {
  return url.split('#')[0]
}
