// This file sends a batch as a job, and resends or polls it until it has results.
//
// A resend is safe only if no attempt can have run as an ordinary batch. So every attempt has the media type below,
// which a server either runs as a job or refuses. Servers without jobs and version 0.1 answer it with a 415.

import type { BatchJobProgress, BatchResponse } from '../../types/wire.js'
import {
  createResponseError, isMarkedNotRun, parseBody, provesNotRun, readText, type ResponseBody, type Submission
} from './send-http.mjs'

const JOB_TYPE = 'application/vnd.fastify-batch.job+json'
/** A generated key holds the time at which it was made, in milliseconds. */
const GENERATED_KEY = /^fastify-batch-(\d+)(?:-\d+){4}$/
const WAIT_SECONDS = 5
const WAIT_SECONDS_WITH_PROGRESS = 1
const POLL_INTERVAL_MS = 1000
/** An attempt is given up when no byte has arrived for this long. */
const ATTEMPT_TIMEOUT_MS = 15_000
/** `fetch` does not report an upload's progress, so the timeout also allows for sending the body this slowly. */
const SLOWEST_UPLOAD_BYTES_PER_MS = 10
const FIRST_BACKOFF_MS = 250
const MAX_BACKOFF_MS = 8000
const JITTER = 0.25
/** The job is given up when attempts have failed without a break for this long. */
const RETRY_PERIOD_MS = 60_000
/** In a rolling deploy, a resend that meets version 0.1 is tried until this many attempts have failed. */
const MAX_FAILURES_ON_OLD_SERVER = 5
const MAX_TIMER_MS = 2 ** 31 - 1
const MAX_UNSETTLED_KEYS = 1000
const NO_JOBS_MESSAGE = 'The server cannot run a job. It lacks the "jobs" option, or has version 0.1 of fastify-batch'

/** For each key of the caller's whose run has ended as unknown, this holds the time of its first attempt. */
const unsettledKeys = new Map<string, number>()

interface Reply {
  readonly response: Response
  readonly body: ResponseBody | undefined
}

export class JobSender {
  /** The id that the server has given the job. From then on, the job is polled instead of posted. */
  #id: string | undefined
  /** The time of the first attempt that may have started the job. */
  #firstAttemptAt: number | undefined
  /** The id of a job store that is known to be older than that attempt, and so cannot have forgotten it. */
  #trustedStore = ''
  /** Whether the batch has gone out as an ordinary one, after which it must not be posted again. */
  #wasSentAsOrdinary = false
  #failures = 0
  #failingForMs = 0

  /** @param ownKey - The key that the caller gave as `job: { key }`. */
  constructor (private readonly submission: Submission, private readonly ownKey: string | undefined) {
    if (!ownKey) return
    // A key that an earlier run has generated or left unsettled makes this run a resend of that one.
    const earlierAttemptAt = GENERATED_KEY.exec(ownKey)?.[1] ?? unsettledKeys.get(this.#keyAtUrl)
    if (earlierAttemptAt) {
      this.#firstAttemptAt = Number(earlierAttemptAt)
      submission.mayHaveRun = true
    }
  }

  async send (): Promise<BatchResponse> {
    let results: BatchResponse | undefined
    try {
      while (!results) results = await this.#attemptAndPause()
      return results
    } finally {
      if (this.ownKey) this.#noteKey(!results && this.submission.mayHaveRun)
    }
  }

  get #keyAtUrl (): string {
    return `${this.submission.url} ${this.ownKey}`
  }

  #noteKey (isUnsettled: boolean): void {
    unsettledKeys.delete(this.#keyAtUrl)
    if (isUnsettled) unsettledKeys.set(this.#keyAtUrl, this.#firstAttemptAt as number)
    const [oldest] = unsettledKeys.keys()
    if (unsettledKeys.size > MAX_UNSETTLED_KEYS) unsettledKeys.delete(oldest)
  }

  /** Makes one attempt. If that brings no results and another may follow, it waits until that one is due. */
  async #attemptAndPause (): Promise<BatchResponse | undefined> {
    const { signal, onProgress } = this.submission.runOptions
    const startedAt = Date.now()
    let reply: Reply | undefined
    let error: unknown
    try {
      reply = await this.#attempt()
    } catch (thrown) {
      error = thrown
    }
    if (reply?.response.status === 200 && reply.body) return reply.body as BatchResponse

    const elapsedMs = Date.now() - startedAt
    const retryAfterMs = Number(reply?.response.headers.get('retry-after')) * 1000 || 0
    if (reply?.response.status === 202 && reply.body?.id) {
      this.#id = reply.body.id
      this.#failures = this.#failingForMs = 0
      onProgress?.(reply.body as BatchJobProgress)
      // A server that has held the request for its `wait` can be polled again at once.
      await sleep((retryAfterMs || POLL_INTERVAL_MS) - elapsedMs, signal)
      return
    }

    if (signal?.aborted || this.#failingForMs >= RETRY_PERIOD_MS || !this.#mayRetry(reply)) {
      if (!reply) throw error
      const { response: { status }, body } = reply
      // The server's own message would advise sending plain JSON, which is what must not be resent.
      throw Object.assign(createResponseError(status, body), status === 415 && { message: NO_JOBS_MESSAGE })
    }
    const backoffMs = Math.min(FIRST_BACKOFF_MS * 2 ** this.#failures++, MAX_BACKOFF_MS)
    const delayMs = Math.max(retryAfterMs, backoffMs * (1 - Math.random() * JITTER))
    this.#failingForMs += elapsedMs + delayMs
    await sleep(delayMs, signal)
  }

  #mayRetry (reply: Reply | undefined): boolean {
    if (this.#wasSentAsOrdinary && !this.#id) return false
    // Without a reply and without a request, it is the caller's `headers` that failed.
    if (!reply) return this.submission.mayHaveRun
    const { response: { status }, body } = reply
    // A young store cannot tell how long this resend was on its way, so it leaves the comparison to this clock.
    if (body?.storeId && Number(body.storeAge) > Date.now() - (this.#firstAttemptAt as number)) {
      this.#trustedStore = body.storeId
      return true
    }
    if (status === 415) {
      const mayBeOldServer = !isMarkedNotRun(reply.response)
      return this.submission.mayHaveRun && mayBeOldServer && this.#failures < MAX_FAILURES_ON_OLD_SERVER
    }
    // A 500 for the very first request is most likely a bug in the app, which a minute of retries would only hide.
    if (status === 500) return this.submission.requestCount > 1
    return status === 408 || status === 429 || status > 501
  }

  async #attempt (): Promise<Reply> {
    const { submission } = this
    const headers = await submission.resolveHeaders()
    const wait = submission.runOptions.onProgress ? WAIT_SECONDS_WITH_PROGRESS : WAIT_SECONDS
    headers.append('prefer', `respond-async, wait=${wait}`)
    if (this.#id) {
      // The URL does not come from `Location`, which CORS may hide and a proxy may have made wrong.
      const url = `${submission.url}`.replace(/\/?(\?|$)/, `/jobs/${this.#id}$1`)
      return await this.#request(url, { headers }, ATTEMPT_TIMEOUT_MS)
    }

    const hasCallersKey = headers.has('idempotency-key')
    submission.key ??= this.ownKey ?? headers.get('idempotency-key') ?? createKey()
    headers.set('idempotency-key', submission.key)
    const reply = await this.#postAsJob(headers)
    const isCallerUnknown = reply.response.status === 403 || reply.body?.code === 'FST_BATCH_NO_OWNER'
    const isJobImpossible = isCallerUnknown || reply.response.status === 415
    if (!isJobImpossible || submission.mayHaveRun || this.ownKey) return reply

    // A server with `jobs.keys` would refuse a key from a caller whom it does not know.
    if (isCallerUnknown && !hasCallersKey) headers.delete('idempotency-key')
    this.#wasSentAsOrdinary = true
    return await this.#post(headers, 'application/json')
  }

  async #postAsJob (headers: Headers): Promise<Reply> {
    const { mayHaveRun, body } = this.submission
    if (!mayHaveRun) this.#firstAttemptAt = Date.now()
    const age = Math.max(Date.now() - (this.#firstAttemptAt as number), 0)
    const parameters = mayHaveRun ? `; age=${age}${this.#trustedStore && `; store=${this.#trustedStore}`}` : ''
    const timeoutMs = ATTEMPT_TIMEOUT_MS + body.length / SLOWEST_UPLOAD_BYTES_PER_MS
    return await this.#post(headers, JOB_TYPE + parameters, timeoutMs)
  }

  async #post (commonHeaders: Headers, contentType: string, timeoutMs = MAX_TIMER_MS): Promise<Reply> {
    const { submission, submission: { url, body, mayHaveRun: earlierMayHaveRun } } = this
    const headers = new Headers(commonHeaders)
    headers.set('content-type', contentType)
    const reply = await this.#request(url, { method: 'POST', headers, body }, timeoutMs)
    submission.mayHaveRun = earlierMayHaveRun || !provesNotRun(reply.response, reply.body)
    return reply
  }

  async #request (url: string | URL, init: RequestInit, timeoutMs: number): Promise<Reply> {
    const { signal } = this.submission.runOptions
    const controller = new AbortController()
    const forwardAbort = (): void => controller.abort(signal?.reason)
    const timeOut = (): void => controller.abort(new DOMException('The server did not answer', 'TimeoutError'))
    let timer: ReturnType<typeof setTimeout> | undefined
    const restartTimer = (): void => {
      clearTimeout(timer)
      timer = setTimeout(timeOut, timeoutMs)
    }
    signal?.addEventListener('abort', forwardAbort)
    restartTimer()
    try {
      const response = await this.submission.fetch(url, { ...init, signal: controller.signal })
      let text = ''
      await readText(response, (piece) => {
        text += piece
        restartTimer()
      })
      return { response, body: parseBody(text) }
    } finally {
      clearTimeout(timer)
      signal?.removeEventListener('abort', forwardAbort)
    }
  }
}

function createKey (): string {
  // `crypto.randomUUID` is missing on pages that are served over plain HTTP.
  return `fastify-batch-${Date.now()}-${crypto.getRandomValues(new Uint32Array(4)).join('-')}`
}

/** An abort ends the sleep early, and the next attempt then rejects. */
function sleep (milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const timer = setTimeout(wake, signal?.aborted ? 0 : Math.min(Math.max(milliseconds, 0), MAX_TIMER_MS))
    signal?.addEventListener('abort', wake)
  })
}
