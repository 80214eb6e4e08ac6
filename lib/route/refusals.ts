// Turns the errors of the batch route into responses. An error that the plugin did not raise is left to the app.

import { isUtf8 } from 'node:buffer'
import { STATUS_CODES } from 'node:http'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import {
  isBatchError, pickErrorFields, tooLargeError, unsupportedEncodingError, unsupportedMediaTypeError, type BatchError
} from '../errors/index.js'
import type { Format } from '../formats/format.js'
import { JSON_TYPE } from '../media-type.js'
import { keepSessionFromSaving } from '../integrations/session.js'
import { createErrorForwarder } from './late-registration.js'
import { resendAsText } from './reply-hooks.js'

/** A vendor's format answers a refusal in the vendor's shape. The named format passes it to the app's error handler. */
export function setErrorHandler (scope: FastifyInstance, format: Format): void {
  const forwardToApp = createErrorForwarder(scope)
  const passedToApp = new WeakMap<FastifyReply, BatchError>()

  scope.setErrorHandler((thrown: FastifyError, request: FastifyRequest, reply: FastifyReply) => {
    keepSessionFromSaving(request)
    if (!(thrown instanceof Error)) return forwardToApp(thrown, request, reply)
    if (resendAsText(reply, thrown)) return

    const error = translateError(thrown, request)
    if (!isBatchError(error)) return forwardToApp(error, request, reply)
    if (error.code === 'FST_BATCH_JOBS_UNAVAILABLE') reply.header('retry-after', 1)
    if (format.encodeError === undefined) {
      passedToApp.set(reply, error)
      return forwardToApp(error, request, reply)
    }
    request.log.info({ err: error }, error.message)
    return reply.code(error.statusCode).type(JSON_TYPE).send(Buffer.from(format.encodeError(error)))
  })

  scope.addHook('onSend', (_request, reply, payload, done) => {
    const refusal = passedToApp.get(reply)
    done(null, refusal === undefined ? payload : addErrorFields(payload, refusal))
  })
}

/** Fastify's default error body has no room for structured fields. A body of the app's own shape is left as it is. */
function addErrorFields (payload: unknown, refusal: BatchError): unknown {
  const { statusCode, code, message } = refusal
  const defaultBody = { statusCode, code, error: STATUS_CODES[statusCode], message }
  if (payload !== JSON.stringify(defaultBody)) return payload
  return JSON.stringify({ ...defaultBody, ...pickErrorFields(refusal) })
}

/** Replaces an error with one that names the real cause, where there is one. */
function translateError (error: FastifyError, request: FastifyRequest): Error {
  switch (error.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return tooLargeError('The batch', request.routeOptions.bodyLimit)
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedMediaTypeError(String(request.headers['content-type']), 'a well-formed media type')
    case 'FST_BATCH_MALFORMED':
      return isStillCompressed(request) ? unsupportedEncodingError(String(request.headers['content-encoding'])) : error
    default:
      return error
  }
}

/** A plugin that decompresses a body leaves the headers as they were, so only the bytes show whether one has. */
function isStillCompressed ({ headers, body }: FastifyRequest): boolean {
  const { 'content-encoding': encoding = 'identity', 'content-length': length } = headers
  if (encoding === 'identity' || !Buffer.isBuffer(body)) return false
  return length === undefined ? !isUtf8(body) : Number(length) === body.length
}
