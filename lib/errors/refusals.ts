// These errors refuse the whole batch, so no call runs.

import { defineError, describeFieldProblem, quote } from './define.js'

export const malformedBatchError = defineError('FST_BATCH_MALFORMED', 400, (problem: string) => problem)

export const invalidCallError = defineError('FST_BATCH_INVALID_CALL', 400, describeFieldProblem)

export const invalidDependencyError = defineError('FST_BATCH_INVALID_DEPENDENCY', 400,
  (name: string, problem: string) => `Call ${quote(name)} ${problem}`)

export const headerNotAllowedError = defineError('FST_BATCH_HEADER_NOT_ALLOWED', 400, (name: string, header: string) =>
  `Call ${quote(name)} may not set the header ${quote(header)}. ` +
  'Send it on the batch itself, or list it in the "callHeaders" option')

export const crossOriginError = defineError('FST_BATCH_CROSS_ORIGIN', 403,
  () => 'A batch from another origin must be sent as application/json')

export const tooManyCallsError = defineError('FST_BATCH_TOO_MANY_CALLS', 413, (count: number, limit: number) =>
  `The batch has ${count} calls and the limit is ${limit}. Split it, or raise the "maxCalls" option`)

export const tooLargeError = defineError('FST_BATCH_TOO_LARGE', 413, (what: string, limit: number) =>
  `${what} is larger than ${limit} bytes. Send less, or raise "routeOptions.bodyLimit"`)

export const unsupportedMediaTypeError = defineError('FST_BATCH_UNSUPPORTED_MEDIA_TYPE', 415,
  (given: string, expected: string) => `The batch's content-type is ${quote(given)}. Send ${expected}`)

export const unsupportedEncodingError = defineError('FST_BATCH_UNSUPPORTED_MEDIA_TYPE', 415, (encoding: string) =>
  `The batch's content-encoding is ${quote(encoding)}, which this server does not decode. Send it uncompressed, ` +
  'or register @fastify/compress before fastify-batch')

export const notSupportedError = defineError('FST_BATCH_NOT_SUPPORTED', 501, describeFieldProblem)
