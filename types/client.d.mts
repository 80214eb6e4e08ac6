export type { BatchCall, BatchErrorBody, BatchLine, BatchRequest, BatchResponse, BatchResult } from './wire.js'

/**
 * Why a call was not batched:
 * - `excluded`: `exclude` returned true.
 * - `url`, `method`, `option`, `header`: a batch cannot carry that part of the call.
 * - `body`: the body is a stream, or is so large that it is better sent on its own.
 * - `single`: no other call could share a batch with it.
 * - `refused`: the server would not run the call in a batch.
 * - `failed`: the call is a read, and its batch brought no usable result.
 */
export type AloneReason = 'excluded' | 'url' | 'method' | 'option' | 'header' | 'body' | 'single' | 'refused' | 'failed'

export interface BatchFetchOptions {
  /**
   * The URL of the batch route. Outside a browser it must be absolute, and relative URLs of calls resolve against it.
   * @default '/batch'
   */
  url?: string | URL

  /**
   * Only URLs under this one are batched, and they are sent relative to it. Set it behind a proxy that strips a
   * prefix, and for a server with `basePath`.
   * @default '/'
   * @example { url: '/api/batch', baseUrl: '/api' }
   */
  baseUrl?: string | URL

  /**
   * A call for which this returns `true` is sent alone.
   * @example { exclude: ({ url }) => url.includes('/downloads/') }
   */
  exclude?: (request: Request) => boolean

  /**
   * Calls share a batch, and identical GETs merge, only if this returns the same value for them. It is called at
   * once, in the caller's own async context.
   * @example { groupBy: () => currentUser.getStore() }
   */
  groupBy?: (request: Request) => unknown

  /**
   * More header names that go on each call and not on the batch. The server's `callHeaders` must list them too.
   * `traceparent`, `tracestate` and `sentry-trace` always do.
   * @default []
   */
  callHeaders?: readonly string[]

  /**
   * How many bytes of batched GET responses with an ETag to remember. The client repeats such a call with
   * `if-none-match`, and on a 304 gives the caller the remembered 200.
   * @default 0
   */
  revalidate?: number

  /** This is called for each call that is not batched, with the reason. */
  onAlone?: (request: Request, reason: AloneReason) => void

  /**
   * The most calls in one batch. If the server's limit is lower, the client learns it from the first refusal.
   * @default 100
   */
  maxCalls?: number

  /**
   * How many milliseconds to wait for more calls after the first. `0` gathers the calls of one tick.
   * @default 0
   */
  wait?: number

  /**
   * Resolves each call as soon as its result arrives. A batch that holds a write is not streamed, so that its
   * cookies are kept.
   * @default false
   */
  stream?: boolean

  /**
   * The function that sends the batches, and the calls that go alone.
   * @default globalThis.fetch
   */
  fetch?: typeof globalThis.fetch
}

/**
 * Makes a `fetch` that sends the calls of one tick as one batch.
 * @example
 * const fetch = createBatchFetch({ url: '/batch' })
 * const [a, b] = await Promise.all([fetch('/foo'), fetch('/bar')])
 */
export function createBatchFetch (options?: BatchFetchOptions): typeof globalThis.fetch
