import type {
  FastifyInstance, FastifySchema, onSendHookHandler, RouteHandlerMethod, RouteShorthandOptions
} from 'fastify'
import { createGroupRunner } from '../batch/groups/index.js'
import { kBatchRoute } from '../dispatch/guard.js'
import { moveHookFirst } from '../dispatch/internals/inject.js'
import { FORMATS } from '../formats/index.js'
import type { Settings } from '../options/index.js'
import { MAX_TIMER_MS } from '../options/rules.js'
import { loadTelemetry } from '../integrations/opentelemetry.js'
import { swaggerConfig } from '../integrations/swagger.js'
import { handleBatch } from './handle-batch.js'
import type { Endpoint } from './endpoint.js'
import { noteSentHeaders, watchOwnHooks } from './inherit.js'
import { addJobRoutes } from './jobs/index.js'
import { setErrorHandler } from './refusals.js'
import { deliverWithin, restoreResults, hideStreamFromHooks } from './reply-hooks.js'

export type AddRoute = (method: string, url: string, docs: FastifySchema, handler: RouteHandlerMethod) => void

export function addBatchRoutes (scope: FastifyInstance, settings: Settings): void {
  const format = FORMATS[settings.format]()
  const server = { closing: false, held: 0 }
  const callHeaders = new Set([...settings.callHeaders, ...format.clientHeaders ?? []])
  const groups = createGroupRunner(scope, settings)
  const endpoint: Endpoint = { format, settings, callHeaders, server, groups, telemetry: loadTelemetry() }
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
    addRoute(method, settings.url, docs, (request, reply) => handleBatch(request, reply, endpoint, takeJob))
  }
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
    handlerTimeout: hasHandlerTimeout ? MAX_TIMER_MS : undefined,
    ...own,
    ...watchOwnHooks(own),
    exposeHeadRoute: false,
    config,
    onSend: [restoreResults, own.onSend ?? [], hideStreamFromHooks].flat()
  }
}
