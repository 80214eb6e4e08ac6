import type { FastifyRequest } from 'fastify'
import { BatchBudget, type ServerBytes } from '../batch/budget.js'
import { CallCount } from '../batch/call-count.js'
import type { BatchContext } from '../batch/context.js'
import { WorkMeter } from '../batch/work.js'
import { RequestIds } from '../dispatch/carry/request-ids.js'
import { callerOf } from '../dispatch/carry/socket.js'
import type { Format, Incoming } from '../formats/format.js'
import type { Settings } from '../options.js'
import type { Telemetry } from '../plugins/opentelemetry.js'
import { inheritedHeaders } from './inherit.js'

/** One registration of the plugin. */
export interface Endpoint {
  readonly format: Format
  readonly settings: Settings
  /** Those of the settings and of the format. */
  readonly callHeaders: ReadonlySet<string>
  readonly server: BatchContext['server'] & ServerBytes
  readonly telemetry: Telemetry | undefined
}

export type RouteContext = BatchContext & { readonly budget: BatchBudget }

export function contextOf (
  request: FastifyRequest,
  incoming: Incoming,
  calls: number,
  endpoint: Endpoint
): RouteContext {
  const { format, settings, server, telemetry } = endpoint
  const inherited = inheritedHeaders(incoming.headers)
  const budget = new BatchBudget(settings, server)
  const idHeader = request.server.initialConfig.requestIdHeader
  return {
    parent: request,
    caller: callerOf(request.socket),
    idleTimeout: request.server.server.timeout,
    requestIds: typeof idHeader === 'string' ? new RequestIds(idHeader, request.id) : undefined,
    batchHeaders: incoming.headers,
    inherited,
    bodyLimit: request.routeOptions.bodyLimit,
    budget,
    work: new WorkMeter(incoming.url.length + incoming.body.length, budget),
    callCount: new CallCount(calls, settings.maxCalls),
    startSpan: telemetry?.spanStarter(inherited),
    droppedHeaders: format.clientHeaders && new Set(),
    basePath: settings.basePath,
    callHeaders: endpoint.callHeaders,
    responseHeaders: settings.responseHeaders,
    global: settings.global,
    allow: settings.allow,
    dispatcher: settings.dispatch,
    server
  }
}
