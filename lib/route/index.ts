import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { kBatchRoute } from '../dispatch/guard.js'
import { isBatchError, tooLarge, unsupportedMediaType } from '../errors.js'
import type { Format } from '../formats/format.js'
import { FORMATS } from '../formats/index.js'
import { JSON_TYPE } from '../media-type.js'
import type { Settings } from '../options.js'
import { swaggerTransformFor } from '../plugins/swagger.js'
import { answerBatch } from './answer.js'
import { finishReply } from './reply.js'

export function addBatchRoutes (scope: FastifyInstance, settings: Settings): void {
  const format = FORMATS[settings.format]()
  const server = { closing: false }
  scope.addHook('preClose', async () => { server.closing = true })

  // Formats read the bytes themselves, whatever parsers the app has.
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
  setErrorHandler(scope, format)

  for (const [method, docs] of Object.entries(format.routes(settings))) {
    // Arrays are copied for each route, because other plugins push their hooks onto them.
    const own: Settings['routeOptions'] = Object.fromEntries(
      Object.entries(settings.routeOptions).map(([key, value]) => [key, Array.isArray(value) ? [...value] : value])
    )
    const config = { swaggerTransform: swaggerTransformFor(docs), ...own.config, [kBatchRoute]: true }
    scope.route({
      ...own,
      method,
      url: settings.url,
      exposeHeadRoute: false,
      config,
      onSend: [finishReply, own.onSend ?? []].flat(),
      handler: (request, reply) => answerBatch(request, reply, { format, settings, server })
    })
  }
}

/** Gives refusals their code and their format's shape. The rest is for the app's own error handler. */
function setErrorHandler (scope: FastifyInstance, format: Format): void {
  const appErrorHandler = scope.errorHandler
  scope.setErrorHandler((thrown: FastifyError, request: FastifyRequest, reply: FastifyReply) => {
    // Thrown again, a plain object would be sent as a success.
    if (!(thrown instanceof Error)) return appErrorHandler(thrown, request, reply)

    const error = asRefusal(thrown, request)
    if (format.encodeError === undefined || !isBatchError(error)) throw error
    request.log.info({ err: error }, error.message)
    return reply.code(error.statusCode).type(JSON_TYPE).send(Buffer.from(format.encodeError(error)))
  })
}

function asRefusal (error: FastifyError, request: FastifyRequest): Error {
  switch (error.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return tooLarge('The batch', request.routeOptions.bodyLimit)
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedMediaType(String(request.headers['content-type']), 'a well-formed media type')
    default:
      return error
  }
}
