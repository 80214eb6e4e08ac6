// This is the pipeline's transport. It sends a batch once or as a job, and says of every failure whether calls may
// have run.

import type { SendFailure, SendOptions, SendRunOptions } from '../../types/pipeline-send.mjs'
import type { BatchLine, BatchResponse, BatchResult } from '../../types/wire.js'
import { createResponseError, parseBody, provesNotRun, readText, Submission } from './send-http.mjs'
import { JobSender } from './send-job.mjs'

const NDJSON_TYPE = 'application/x-ndjson'
/** A header cannot carry other characters in every browser, and it loses spaces at either end. */
const VALID_KEY = /^[!-~](?:[ -~]{0,253}[!-~])?$/

export interface ResultStream {
  /** The names of the batch's calls. A response that lacks one of them has been cut off. */
  readonly names: readonly string[]
  readonly onResult: (name: string, result: BatchResult) => void
}

/** Sends a batch and resolves to its results. With `stream`, it also hands over each result as soon as it arrives. */
export async function send (
  body: string,
  options: SendOptions,
  runOptions: SendRunOptions,
  stream?: ResultStream
): Promise<BatchResponse> {
  const submission = new Submission(body, options, runOptions)
  const { job } = runOptions
  try {
    if (!job) return await sendOnce(submission, stream)
    return handOver(await new JobSender(submission, readOwnKey(job)).send(), stream)
  } catch (error) {
    throw addOutcome(error, submission)
  }
}

/** Builds the error for a response that was taken for results and turns out to hold none. */
export function createNoResultsError (): Error {
  return Object.assign(createResponseError(200), { outcome: 'unknown' })
}

function readOwnKey (job: true | { key: string }): string | undefined {
  if (job === true) return
  if (typeof job.key === 'string' && VALID_KEY.test(job.key) && Object.keys(job).length === 1) return job.key
  throw new TypeError(
    '"job" takes true or { key }. A key is a string of 1 to 255 printable ASCII characters, without outer spaces')
}

async function sendOnce (submission: Submission, stream: ResultStream | undefined): Promise<BatchResponse> {
  const headers = await submission.resolveHeaders()
  headers.set('content-type', 'application/json')
  if (stream) headers.set('accept', NDJSON_TYPE)
  const response = await submission.fetch(submission.url, { method: 'POST', headers, body: submission.body })
  if (stream && response.status === 200 && response.headers.get('content-type')?.startsWith(NDJSON_TYPE)) {
    return await readLines(response, stream)
  }

  const body = parseBody(await response.text())
  if (response.status === 200 && body) return handOver(body as BatchResponse, stream)
  submission.mayHaveRun = !provesNotRun(response, body)
  throw createResponseError(response.status, body)
}

async function readLines (response: Response, { names, onResult }: ResultStream): Promise<BatchResponse> {
  const results = new Map<string, BatchResult>()
  let partialLine = ''
  await readText(response, (text) => {
    const lines = text.split('\n')
    lines[0] = partialLine + lines[0]
    partialLine = lines.pop() as string
    for (const line of lines) {
      const { name, ...result } = JSON.parse(line) as BatchLine
      results.set(name, result)
      onResult(name, result)
    }
  })
  if (!names.every((name) => results.has(name))) throw createResponseError(response.status)
  return Object.fromEntries(results)
}

/** Gives a stream the results of a response that arrived in one piece. */
function handOver (results: BatchResponse, stream: ResultStream | undefined): BatchResponse {
  for (const name of stream?.names ?? []) {
    if (!Object.hasOwn(results, name)) throw createResponseError(200)
    stream?.onResult(name, results[name])
  }
  return results
}

/**
 * Callers recognise an abort or a network failure by the error of `fetch`, so that error itself gets the outcome. One
 * abort reason can end several runs, though. A later run with another outcome or key gets an error of its own.
 */
function addOutcome (thrown: unknown, { mayHaveRun, key }: Submission): unknown {
  // An abort reason such as a string cannot carry an outcome, and is passed on as `fetch` would pass it on.
  if (!Object.isExtensible(thrown)) return thrown
  const error = thrown as Error & Partial<SendFailure>
  const failure: SendFailure = { outcome: mayHaveRun ? 'unknown' : 'not-run', ...key && { key } }
  const belongsToOtherRun = error.outcome && (error.outcome !== failure.outcome || error.key !== key)
  if (!belongsToOtherRun) return Object.assign(error, failure)
  return Object.assign(new Error(error.message, { cause: error }), { name: error.name }, failure)
}
