import type {
  FastifyInstance, FastifySchema, onSendHookHandler, RouteHandlerMethod, RouteShorthandOptions
} from 'fastify'
import { kBatchRoute } from '../dispatch/guard.js'
import { moveHookFirst } from '../dispatch/internals.js'
import { FORMATS } from '../formats/index.js'
import { LONGEST_TIMER, type JobSettings, type Settings } from '../options.js'
import { loadTelemetry } from '../plugins/opentelemetry.js'
import { swaggerConfig } from '../plugins/swagger.js'
import { answerBatch, type TakeJob } from './answer.js'
import type { Endpoint } from './endpoint.js'
import { noteSentHeaders, watchOwnHooks } from './inherit.js'
import { setErrorHandler } from './refusals.js'
import { deliverWithin, restoreResults, withholdStream } from './reply.js'

type AddRoute = (method: string, url: string, docs: FastifySchema, handler: RouteHandlerMethod) => void

export function addBatchRoutes (scope: FastifyInstance, settings: Settings): void {
  const format = FORMATS[settings.format]()
  const server = { closing: false, held: 0 }
  const callHeaders = new Set([...settings.callHeaders, ...format.clientHeaders ?? []])
  const endpoint: Endpoint = { format, settings, callHeaders, server, telemetry: loadTelemetry() }
  scope.addHook('preClose', async () => { server.closing = true })

  // Formats read the bytes themselves, whatever parsers the app has.
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
  setErrorHandler(scope, format)
  moveHookFirst(scope, noteSentHeaders)
  const deliver = deliverWithin(settings.timeout)
  // Other plugins add their hooks to a route in `onRoute` too, and this one runs after theirs.
  scope.addHook('onRoute', (route) => { route.onSend = [route.onSend as onSendHookHandler[], deliver].flat() })

  const addRoute: AddRoute = (method, url, docs, handler) => {
    scope.route({ ...routeOptionsOf(scope, settings, docs), method, url, handler })
  }
  const takeJob = settings.jobs && addJobRoutes(scope, endpoint, addRoute)
  for (const [method, docs] of Object.entries(format.routes(settings))) {
    addRoute(method, settings.url, docs, (request, reply) => answerBatch(request, reply, endpoint, takeJob))
  }
}

function addJobRoutes (scope: FastifyInstance, endpoint: Endpoint, addRoute: AddRoute): TakeJob {
  const { JobRoutes } = require('./job-routes.js') as typeof import('./job-routes.js')
  const { settings } = endpoint
  const { take, check, cancel, close, docs } = new JobRoutes(endpoint, settings.jobs as JobSettings)
  const url = `${settings.url.replace(/\/$/, '')}/jobs/:jobId`
  addRoute('GET', url, docs.GET, check)
  addRoute('DELETE', url, docs.DELETE, cancel)
  scope.addHook('preClose', close)
  return take
}

function routeOptionsOf (
  scope: FastifyInstance,
  { routeOptions }: Settings,
  docs: FastifySchema
): RouteShorthandOptions {
  // Arrays are copied for each route, because other plugins push their hooks onto them.
  const own: Settings['routeOptions'] = Object.fromEntries(
    Object.entries(routeOptions).map(([key, value]) => [key, Array.isArray(value) ? [...value] : value])
  )
  const config = { ...swaggerConfig(docs, own.schema), ...own.config, [kBatchRoute]: true }
  // The server's `handlerTimeout` is meant for one request, and each call has it. A route cannot turn it off.
  const hasHandlerTimeout = Boolean((scope.initialConfig as { handlerTimeout?: number }).handlerTimeout)
  return {
    handlerTimeout: hasHandlerTimeout ? LONGEST_TIMER : undefined,
    ...own,
    ...watchOwnHooks(own),
    exposeHeadRoute: false,
    config,
    onSend: [restoreResults, own.onSend ?? [], withholdStream].flat()
  }
}
