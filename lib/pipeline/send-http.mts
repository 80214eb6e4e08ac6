// These are the parts of one HTTP exchange that an ordinary batch and a job have in common.

import type { SendFailure, SendOptions, SendRunOptions } from '../../types/pipeline-send.mjs'
import type { BatchErrorBody, BatchJobProgress } from '../../types/wire.js'

/** The JSON of a response, which may hold results, the progress of a job, a refusal, or a gateway's own error. */
export type ResponseBody = Partial<BatchErrorBody & BatchJobProgress> & {
  outcome?: SendFailure['outcome']
  storeId?: string
  storeAge?: number
}

/** One batch on its way to the server, with what is known so far about whether it has run. */
export class Submission {
  readonly url: string | URL
  /** The idempotency key, if the batch is a job. */
  key: string | undefined
  /** This turns true whenever a request leaves. Only a response that proves that nothing ran turns it back. */
  mayHaveRun = false
  requestCount = 0

  constructor (readonly body: string, private readonly options: SendOptions, readonly runOptions: SendRunOptions) {
    this.url = options.url ?? '/batch'
  }

  async resolveHeaders (): Promise<Headers> {
    const { headers } = this.options
    return new Headers(typeof headers === 'function' ? await headers() : headers)
  }

  async fetch (url: string | URL, init: RequestInit): Promise<Response> {
    const { fetch = globalThis.fetch, credentials } = this.options
    const { signal } = this.runOptions
    if (signal?.aborted) throw signal.reason
    this.mayHaveRun = true
    this.requestCount++
    return await fetch(url, { credentials, signal, ...init })
  }
}

/** Passes the text of a response to `onText` piece by piece, as it arrives. */
export async function readText (response: Response, onText: (text: string) => void): Promise<void> {
  // React Native's fetch has no streams.
  if (!response.body) return onText(await response.text())
  const reader = response.body.getReader()
  const decoder = new TextDecoder()
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    onText(decoder.decode(chunk.value, { stream: true }))
  }
}

export function parseBody (text: string): ResponseBody | undefined {
  try {
    return JSON.parse(text) as ResponseBody
  } catch {
    return undefined
  }
}

/**
 * Says whether a response to a POST proves that this request started no call. A status does not, because a hook or a
 * proxy can answer with any status after the calls have run. The one exception is 415, which is about the request's
 * media type, and is all that an app on version 0.1 may leave of its refusal of a job.
 */
export function provesNotRun (response: Response, body: ResponseBody | undefined): boolean {
  const { status, redirected } = response
  if (body?.outcome) return body.outcome === 'not-run'
  if (isMarkedNotRun(response)) return true
  if (String(body?.code).startsWith('FST_BATCH_')) return status < 500 || status === 501
  // After a redirect, the status belongs to another request.
  return status === 415 && !redirected
}

/** Version 0.1 does not send this header, and CORS hides it unless the app exposes it. */
export function isMarkedNotRun ({ headers }: Response): boolean {
  return headers.get('batch-outcome') === 'not-run'
}

/** Builds the error for a response that holds no results. */
export function createResponseError (status: number, body?: ResponseBody): Error {
  // Many apps wrap their errors as `{ error: { message } }`.
  const wrapped = body?.error as { message?: string } | undefined
  const message = body?.message ?? wrapped?.message ?? `The batch was answered ${status}, but not with results`
  return Object.assign(new Error(message), { status, code: body?.code, body })
}
