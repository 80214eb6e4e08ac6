export type { BatchCall, BatchErrorBody, BatchLine, BatchRequest, BatchResponse, BatchResult } from './wire.js'

/**
 * Why a call was not batched:
 * - `excluded`: `exclude` said so.
 * - `url`, `method`, `option`, `header`, `body`: a batch cannot carry that part of it.
 * - `single`: no other call could share its batch.
 * - `refused`: the server would not run it in a batch.
 * - `failed`: it is a read, and its batch brought no usable result.
 */
export type AloneReason = 'excluded' | 'url' | 'method' | 'option' | 'header' | 'body' | 'single' | 'refused' | 'failed'

export interface BatchFetchOptions {
  /**
   * The batch route. Outside a browser it must be absolute, and relative URLs of calls resolve against it.
   * @default '/batch'
   */
  url?: string | URL

  /**
   * Only URLs under it are batched, and they are sent relative to it. For a proxy that strips a prefix, and for a
   * server with `basePath`.
   * @default '/'
   * @example { url: '/api/batch', baseUrl: '/api' }
   */
  baseUrl?: string | URL

  /**
   * `true` sends the call alone.
   * @example { exclude: ({ url }) => url.includes('/downloads/') }
   */
  exclude?: (request: Request) => boolean

  /**
   * Called at once, in the caller's own async context. Calls share a batch, and identical GETs merge, only if the
   * values are identical.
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
   * Bytes of batched GET responses with an ETag to remember. They are asked for again with `if-none-match`, and a 304
   * gives the caller the remembered 200.
   * @default 0
   */
  revalidate?: number

  /** Told why a call was not batched. */
  onAlone?: (request: Request, reason: AloneReason) => void

  /**
   * The most calls in one batch. A lower limit of the server's is learnt from its refusal.
   * @default 100
   */
  maxCalls?: number

  /**
   * Milliseconds to wait for more calls after the first. `0` gathers those of the same tick.
   * @default 0
   */
  wait?: number

  /**
   * Resolve each call as soon as its result arrives. A batch that holds a write is not streamed, so that its
   * cookies are kept.
   * @default false
   */
  stream?: boolean

  /**
   * What sends the batches, and the calls that go alone.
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
