import type { PipelineOptions, RunOptions } from '../../types/pipeline.mjs'
import type { BatchErrorBody, BatchJobProgress, BatchResponse } from '../../types/wire.js'

type Answer = Partial<BatchErrorBody & BatchJobProgress>

/** In a row. With the pauses between them, they span about a minute. */
const MOST_FAILURES = 8

/** Posts a batch, and gives its results. A job is sent again or checked until it has some. */
export async function send (body: string, options: PipelineOptions, runOptions: RunOptions): Promise<BatchResponse> {
  const { url = '/batch', fetch = globalThis.fetch, credentials } = options
  const { signal, job, onProgress } = runOptions
  const headers = new Headers(options.headers)
  headers.set('content-type', 'application/json')
  if (job) {
    headers.append('prefer', 'respond-async')
    headers.set('idempotency-key', crypto.getRandomValues(new Uint32Array(4)).join('-'))
  }

  for (let id: string | undefined, failures = 0; ;) {
    let response: Response | undefined
    let answer: Answer | undefined
    try {
      // Not by `Location`, which CORS may hide and a proxy may have made wrong.
      response = await fetch(id ? `${url}`.replace(/\/?(\?|$)/, `/jobs/${id}$1`) : url, {
        headers, credentials, signal, ...!id && { method: 'POST', body }
      })
      answer = parse(await response.text())
      if (response.status === 200 && answer) return answer as BatchResponse
      if (!job || response.status !== 202 || !answer?.id) throw refusal(response.status, answer)
    } catch (error) {
      // A limiter's or a gateway's error, like the network's, says nothing of the job.
      const { status = 502 } = error as { status?: number }
      if (!job || signal?.aborted || (status < 502 && status !== 429) || ++failures > MOST_FAILURES) throw error
    }
    if (response?.status === 202 && answer?.id) {
      failures = 0
      id = answer.id
      onProgress?.(answer as BatchJobProgress)
    }
    const asked = Number(response?.headers.get('retry-after')) * 1000
    if (!signal?.aborted) await pause(asked || (failures ? 125 << failures : 1000), signal)
  }
  /* c8 ignore next */
}

function parse (text: string): Answer | undefined {
  try {
    return JSON.parse(text) as Answer
  } catch {}
}

/** An abort ends it early, and the next `fetch` then rejects. */
function pause (milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', end)
      resolve()
    }
    const timer = setTimeout(end, milliseconds)
    signal?.addEventListener('abort', end)
  })
}

export function refusal (status: number, answer?: Answer): Error {
  const message = answer?.message ?? `The batch was answered ${status}, but not with results`
  return Object.assign(new Error(message), { status, code: answer?.code })
}
