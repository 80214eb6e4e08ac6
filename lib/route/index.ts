import type {
  FastifyInstance, FastifySchema, onSendHookHandler, RouteHandlerMethod, RouteShorthandOptions
} from 'fastify'
import { createGroupRunner } from '../batch/groups/index.js'
import { kBatchRoute } from '../dispatch/guard.js'
import { prependOnRequestHook } from '../dispatch/internals/fastify.js'
import { FORMATS } from '../formats/index.js'
import type { Settings } from '../options/index.js'
import { MAX_TIMER_MS } from '../options/rules.js'
import { loadTelemetry } from '../integrations/opentelemetry.js'
import { buildSwaggerConfig } from '../integrations/swagger.js'
import { markIfNotRun } from './batch.js'
import { handleBatch } from './handle-batch.js'
import type { Endpoint } from './endpoint.js'
import { snapshotHeaders, trackHeaderEdits } from './inherit.js'
import { addJobRoutes } from './jobs/index.js'
import { followLaterDecorators } from './late-registration.js'
import { setErrorHandler } from './refusals.js'
import { createDeliveryHook, hideStreamFromHooks, restorePayload } from './reply-hooks.js'
import { acceptRawBodies, restoreRawBody } from './request-body.js'

/** Adds a route that has the `routeOptions` and the hooks of a batch route. `docs` describes it to @fastify/swagger. */
export type AddRoute = (method: string, url: string, docs: FastifySchema, handler: RouteHandlerMethod) => void

/** Sets up the plugin's scope, and adds the routes of one registration to it. */
export function addBatchRoutes (scope: FastifyInstance, settings: Settings): void {
  const format = FORMATS[settings.format]()
  const server = { closing: false, held: 0 }
  const callHeaders = new Set([...settings.callHeaders, ...format.clientHeaders ?? []])
  const groups = createGroupRunner(settings)
  const endpoint: Endpoint = { format, settings, callHeaders, server, groups, telemetry: loadTelemetry() }
  scope.addHook('preClose', async () => { server.closing = true })

  acceptRawBodies(scope)
  setErrorHandler(scope, format)
  scope.addHook('onSend', markIfNotRun)
  prependOnRequestHook(scope, snapshotHeaders)
  followLaterDecorators(scope)
  const deliveryHook = createDeliveryHook(settings.timeout)
  // Other plugins also add their hooks to a route in `onRoute`. This `onRoute` runs after theirs, so its hook is last.
  scope.addHook('onRoute', (route) => { route.onSend = [route.onSend as onSendHookHandler[], deliveryHook].flat() })

  const addRoute: AddRoute = (method, url, docs, handler) => {
    scope.route({
      ...buildRouteOptions(scope, settings, docs),
      method,
      url,
      handler (request, reply) {
        restoreRawBody(request)
        return handler.call(this, request, reply)
      }
    })
  }
  const tryStartJob = settings.jobs && addJobRoutes(scope, endpoint, addRoute)
  for (const [method, docs] of Object.entries(format.routes(settings))) {
    addRoute(method, settings.url, docs, (request, reply) => handleBatch(request, reply, endpoint, tryStartJob))
  }
}

function buildRouteOptions (
  scope: FastifyInstance,
  { routeOptions }: Settings,
  docs: FastifySchema
): RouteShorthandOptions {
  // Arrays are copied for each route, because other plugins push their hooks onto them.
  const given: Settings['routeOptions'] = Object.fromEntries(
    Object.entries(routeOptions).map(([key, value]) => [key, Array.isArray(value) ? [...value] : value])
  )
  const config = { ...buildSwaggerConfig(docs, given.schema), ...given.config, [kBatchRoute]: true }
  // The server's `handlerTimeout` is meant for one request, so each call has it and the batch should not. A route
  // cannot turn that timeout off, so it gets the longest one that a timer allows.
  const hasHandlerTimeout = Boolean((scope.initialConfig as { handlerTimeout?: number }).handlerTimeout)
  return {
    handlerTimeout: hasHandlerTimeout ? MAX_TIMER_MS : undefined,
    ...given,
    ...trackHeaderEdits(given),
    exposeHeadRoute: false,
    config,
    onSend: [restorePayload, given.onSend ?? [], hideStreamFromHooks].flat()
  }
}
