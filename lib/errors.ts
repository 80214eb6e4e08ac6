import { createError, type FastifyError } from '@fastify/error'

export type BatchError = FastifyError & { statusCode: number }

function define<Details extends unknown[]> (
  code: string,
  statusCode: number,
  describe: (...details: Details) => string
): (...details: Details) => BatchError {
  const DefinedError = createError(code, '%s', statusCode)
  return (...details) => new DefinedError(describe(...details)) as BatchError
}

const LONGEST_QUOTE = 80

/** A user's text, short enough for a message or a log. */
export function shorten (text: string): string {
  return text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text
}

/** The same, with its control characters escaped. */
export function quote (text: string): string {
  return JSON.stringify(shorten(text))
}

export function isBatchError (error: Error): error is BatchError {
  return 'code' in error && String(error.code).startsWith('FST_BATCH_')
}

const aboutField = (name: string, field: string, problem: string): string =>
  `Call ${quote(name)}: ${quote(field)} ${problem}`

export const invalidOption = define('FST_BATCH_INVALID_OPTION', 500,
  (option: string, problem: string) => `fastify-batch: option ${quote(option)} ${problem}`)

export const nameTaken = define('FST_BATCH_NAME_TAKEN', 500, () =>
  'fastify-batch: the app has a "request.batch" already. Rename that decorator. ' +
  'If it comes from a second copy of fastify-batch, keep one copy ("npm dedupe")')

// These refuse the whole batch, and nothing runs.

export const malformed = define('FST_BATCH_MALFORMED', 400, (problem: string) => problem)

export const invalidCall = define('FST_BATCH_INVALID_CALL', 400, aboutField)

export const invalidDependency = define('FST_BATCH_INVALID_DEPENDENCY', 400,
  (name: string, problem: string) => `Call ${quote(name)} ${problem}`)

export const headerNotAllowed = define('FST_BATCH_HEADER_NOT_ALLOWED', 400, (name: string, header: string) =>
  `Call ${quote(name)} may not set the header ${quote(header)}. ` +
  'Send it on the batch itself, or list it in the "callHeaders" option')

export const crossOrigin = define('FST_BATCH_CROSS_ORIGIN', 403,
  () => 'A batch from another origin must be sent as application/json')

export const tooManyCalls = define('FST_BATCH_TOO_MANY_CALLS', 413, (count: number, limit: number) =>
  `The batch has ${count} calls and the limit is ${limit}. Split it, or raise the "maxCalls" option`)

export const tooLarge = define('FST_BATCH_TOO_LARGE', 413, (what: string, limit: number) =>
  `${what} is larger than ${limit} bytes. Send less, or raise "routeOptions.bodyLimit"`)

export const unsupportedMediaType = define('FST_BATCH_UNSUPPORTED_MEDIA_TYPE', 415,
  (given: string, expected: string) => `The batch's content-type is ${quote(given)}. Send ${expected}`)

export const unsupportedEncoding = define('FST_BATCH_UNSUPPORTED_MEDIA_TYPE', 415, (encoding: string) =>
  `The batch's content-encoding is ${quote(encoding)}, which this server does not decode. Send it uncompressed, ` +
  'or register @fastify/compress before fastify-batch')

export const notSupported = define('FST_BATCH_NOT_SUPPORTED', 501, aboutField)

// These answer for one call.

export const nested = define('FST_BATCH_NESTED', 400,
  () => 'A batch cannot hold a batch. Move its calls into this one')

export const forbidden = define('FST_BATCH_FORBIDDEN', 403,
  () => 'This request cannot be made in a batch. Send it on its own')

export const notAtomic = define('FST_BATCH_NOT_ATOMIC', 403, () =>
  'This route cannot be in a group, because it has no "config: { batchAtomic: true }". Call it outside the group')

export const tooManyItems = define('FST_BATCH_TOO_MANY_CALLS', 413, (items: number, limit: number) =>
  `Not run, because its ${items} items would take the batch past ${limit} calls. ` +
  'Ask for fewer, or raise the "maxCalls" option')

export const dependencyFailed = define('FST_BATCH_DEPENDENCY_FAILED', 424,
  (name: string, status: number) => `Not run, because call ${quote(name)} ended with status ${status}`)

export const itemFailed = define('FST_BATCH_DEPENDENCY_FAILED', 424, (name: string, index: number, status: number) =>
  `Not run, because item ${index} of call ${quote(name)} ended with status ${status}`)

export const referenceFailed = define('FST_BATCH_REFERENCE_FAILED', 424,
  (problem: string) => `Not run, because a reference found nothing usable. ${problem}`)

export const rolledBack = define('FST_BATCH_ROLLED_BACK', 424,
  (reason: string) => `Nothing in its group was kept, because ${reason}`)

export const beginFailed = define('FST_BATCH_BEGIN_FAILED', 503,
  () => 'Not run, because the transaction of its group could not begin')

export const commitFailed = define('FST_BATCH_COMMIT_FAILED', 502,
  () => 'The transaction of its group failed to commit. Its outcome is unknown')

export const commitTimedOut = define('FST_BATCH_TIMEOUT', 504,
  () => 'Its group was being committed at the deadline of the batch. Its outcome is unknown')

export const responseTooLarge = define('FST_BATCH_RESPONSE_TOO_LARGE', 502, (option: string, limit: number) =>
  `The call ran, but its response went past "${option}" (${limit} bytes)`)

export const responseBroken = define('FST_BATCH_RESPONSE_BROKEN', 502,
  (problem: string) => `The call ran, but its response ${problem}`)

export const notStarted = define('FST_BATCH_NOT_STARTED', 503,
  () => 'Not run, because the deadline of the batch passed first')

export const closing = define('FST_BATCH_CLOSING', 503, () => 'Not run, because the server is closing')

export const timedOut = define('FST_BATCH_TIMEOUT', 504,
  () => 'The call was still running at the deadline of the batch. Its outcome is unknown')

// These are about jobs.

export const jobNotFound = define('FST_BATCH_JOB_NOT_FOUND', 404, () => 'There is no such job. It may have expired')

export const keyReused = define('FST_BATCH_KEY_REUSED', 422,
  () => 'This Idempotency-Key has started a job with another body. Send the same bytes, or use a new key')

export const jobUnreadable = define('FST_BATCH_JOB_UNREADABLE', 500, (problem: string) => `The job's record ${problem}`)

export const jobsUnavailable = define('FST_BATCH_JOBS_UNAVAILABLE', 503,
  (reason: string) => `Nothing was done, because ${reason}. Try again later`)

export const notRecorded = define('FST_BATCH_NOT_STARTED', 503, () => 'Not run, because the job store failed')

export const jobEndedFirst = define('FST_BATCH_NOT_STARTED', 503, () => 'Not run, because the job broke off first')

export const jobBrokeOff = define('FST_BATCH_TIMEOUT', 504,
  () => 'The call had started when the job broke off. Its outcome is unknown')
