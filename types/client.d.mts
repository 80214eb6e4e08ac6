export type { BatchCall, BatchErrorBody, BatchLine, BatchRequest, BatchResponse, BatchResult } from './wire.js'

export interface BatchFetchOptions {
  /**
   * The batch route. Outside a browser it must be absolute, and relative URLs of calls resolve against it.
   * @default '/batch'
   */
  url?: string | URL

  /**
   * The most calls in one batch. Keep it within the server's `maxCalls`.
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
