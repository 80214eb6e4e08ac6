import { isUtf8 } from 'node:buffer'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { isBatchError, tooLargeError, unsupportedEncodingError, unsupportedMediaTypeError } from '../errors/index.js'
import type { Format } from '../formats/format.js'
import { JSON_TYPE } from '../media-type.js'
import { keepSessionFromSaving } from '../integrations/session.js'

/** Gives refusals their code and their format's shape. The rest is for the app's own error handler. */
export function setErrorHandler (scope: FastifyInstance, format: Format): void {
  const appErrorHandler = scope.errorHandler
  scope.setErrorHandler((thrown: FastifyError, request: FastifyRequest, reply: FastifyReply) => {
    keepSessionFromSaving(request)
    // Thrown again, a plain object would be sent as a success.
    if (!(thrown instanceof Error)) return appErrorHandler(thrown, request, reply)

    const error = asRefusal(thrown, request)
    if (thrown.code === 'FST_BATCH_JOBS_UNAVAILABLE') reply.header('retry-after', 1)
    if (format.encodeError === undefined || !isBatchError(error)) throw error
    request.log.info({ err: error }, error.message)
    return reply.code(error.statusCode).type(JSON_TYPE).send(Buffer.from(format.encodeError(error)))
  })
}

function asRefusal (error: FastifyError, request: FastifyRequest): Error {
  switch (error.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return tooLargeError('The batch', request.routeOptions.bodyLimit)
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedMediaTypeError(String(request.headers['content-type']), 'a well-formed media type')
    case 'FST_BATCH_MALFORMED':
      return isStillEncoded(request) ? unsupportedEncodingError(String(request.headers['content-encoding'])) : error
    default:
      return error
  }
}

/** A plugin that decompresses a body leaves its headers as they were, so the bytes have to tell. */
function isStillEncoded ({ headers, body }: FastifyRequest): boolean {
  const { 'content-encoding': encoding = 'identity', 'content-length': length } = headers
  if (encoding === 'identity' || !Buffer.isBuffer(body)) return false
  return length === undefined ? !isUtf8(body) : Number(length) === body.length
}
