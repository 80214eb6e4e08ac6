import type { PipelineOptions, RunOptions } from '../../types/pipeline.mjs'
import type { BatchErrorBody, BatchResponse } from '../../types/wire.js'

/** Posts a batch, and gives its results. */
export async function send (body: string, options: PipelineOptions, { signal }: RunOptions): Promise<BatchResponse> {
  const { url = '/batch', fetch = globalThis.fetch, credentials } = options
  const headers = new Headers(options.headers)
  headers.set('content-type', 'application/json')
  const response = await fetch(url, { method: 'POST', headers, body, credentials, signal })
  const answer = parse(await response.text())
  if (response.status !== 200 || !answer) throw refusal(response.status, answer)
  return answer as BatchResponse
}

function parse (text: string): object | undefined {
  try {
    return JSON.parse(text) as object
  } catch {}
}

export function refusal (status: number, answer?: Partial<BatchErrorBody>): Error {
  const message = answer?.message ?? `The batch was answered ${status}, but not with results`
  return Object.assign(new Error(message), { status, code: answer?.code })
}
