import type { BatchJobProgress } from './wire.js'

type HeaderList = RequestInit['headers']

/** These options of `createPipeline` say where and how a batch is sent. */
export interface SendOptions {
  /**
   * The URL of the batch route. Outside a browser it must be absolute.
   * @default '/batch'
   */
  url?: string | URL

  /**
   * The function that sends the batch.
   * @default globalThis.fetch
   */
  fetch?: typeof globalThis.fetch

  /**
   * These headers are sent on the batch, and so on every call. A function is called for each attempt and poll.
   * @example { headers: async () => ({ authorization: `Bearer ${await getToken()}` }) }
   */
  headers?: HeaderList | (() => HeaderList | Promise<HeaderList>)

  /** This is passed to `fetch`. */
  credentials?: RequestInit['credentials']
}

/** These options of `run` say how one batch is sent. */
export interface SendRunOptions {
  /** Aborting ends the waiting. A job goes on running on the server. */
  signal?: AbortSignal

  /**
   * Runs the batch as a job, which is sent again after a failure and still runs only once. Where no job is possible,
   * `true` sends the batch once without retries, and `{ key }` rejects. With your own key, a later `run` of the same
   * batch gets the results of the first.
   * @default false
   * @example { job: { key: `checkout-${cart.id}` } }
   */
  job?: boolean | { key: string }

  /** This is called about once a second while a job is running. */
  onProgress?: (progress: BatchJobProgress) => void
}

/** Every error with which a batch fails as a whole has these members, including an error of `fetch`. */
export interface SendFailure {
  /** This is `'not-run'` only if it is certain that this `run` started no call. */
  outcome: 'not-run' | 'unknown'
  /** The key of a job. Running the same batch with `job: { key }` finds out what happened. */
  key?: string
}

/** `run` rejects with this error when the server has answered, but not with results. */
export interface PipelineError extends Error, SendFailure {
  status: number
  /** The code of the refusal, such as `FST_BATCH_TOO_MANY_CALLS`, if the response has one. */
  code: string | undefined
  /** The body of the response, if it is JSON. */
  body: unknown
}
