// These errors refuse the whole batch, so no call runs.
//
// Clients of version 0.1 learn the server's limits from three phrases in the messages, which therefore must stay:
// `limit is 5`, `batch is larger than 5` and `header "name"`.

import { defineError, quote, type ErrorFields } from './define.js'

const IDENTITY_HEADERS = ['authorization', 'cookie']

const describeFieldProblem = (call: string, field: string, problem: string): string =>
  `Call ${quote(call)}: ${quote(field)} ${problem}`

const locateField = (call: string, field: string): ErrorFields => ({ call, field })

const describeExcess = (subject: string, limit: number): string =>
  `${subject} is larger than ${limit} bytes. Send less, or raise "routeOptions.bodyLimit"`

export const malformedBatchError = defineError('FST_BATCH_MALFORMED', 400, (problem: string) => problem)

export const invalidCallError = defineError('FST_BATCH_INVALID_CALL', 400, describeFieldProblem, locateField)

export const invalidDependencyError = defineError('FST_BATCH_INVALID_DEPENDENCY', 400,
  (call: string, problem: string, _field?: string) => `Call ${quote(call)} ${problem}`,
  (call, _problem, field) => ({ call, field }))

export const headerNotAllowedError = defineError('FST_BATCH_HEADER_NOT_ALLOWED', 400,
  (call: string, header: string) => `Call ${quote(call)} may not set the header ${quote(header)}. ` +
    (IDENTITY_HEADERS.includes(header)
      ? 'Send it on the batch itself. Listing it in the "callHeaders" option would let a call run as someone else'
      : 'Send it on the batch itself, or list it in the "callHeaders" option'),
  (call, header) => ({ call, field: 'headers', header }))

export const crossOriginError = defineError('FST_BATCH_CROSS_ORIGIN', 403,
  () => 'A batch from another origin must be sent as application/json')

export const isolationNotSupportedError = defineError('FST_BATCH_ISOLATION_NOT_SUPPORTED', 412,
  (header: string) => `This service has no snapshot isolation. Remove the ${quote(header)} header`,
  (header) => ({ header }))

export const tooManyCallsError = defineError('FST_BATCH_TOO_MANY_CALLS', 413,
  (count: number, limit: number) =>
    `The batch has ${count} calls and the limit is ${limit}. Split it, or raise the "maxCalls" option`,
  (_count, limit) => ({ limit }))

export const tooLargeError = defineError('FST_BATCH_TOO_LARGE', 413, describeExcess, (_subject, limit) => ({ limit }))

export const callTooLargeError = defineError('FST_BATCH_TOO_LARGE', 413,
  (call: string, limit: number) => describeExcess(`Call ${quote(call)}`, limit),
  (call, limit) => ({ call, limit }))

export const unsupportedMediaTypeError = defineError('FST_BATCH_UNSUPPORTED_MEDIA_TYPE', 415,
  (given: string, expected: string) => `The batch's content-type is ${quote(given)}. Send ${expected}`,
  () => ({ header: 'content-type' }))

export const unsupportedEncodingError = defineError('FST_BATCH_UNSUPPORTED_MEDIA_TYPE', 415,
  (encoding: string) => `The batch's content-encoding is ${quote(encoding)}, which this server does not decode. ` +
    'Send it uncompressed, or register @fastify/compress before fastify-batch',
  () => ({ header: 'content-encoding' }))

export const notSupportedError = defineError('FST_BATCH_NOT_SUPPORTED', 501, describeFieldProblem, locateField)
