import type { FastifyRequest } from 'fastify'
import type { GroupRunner } from '../batch/groups/index.js'
import { BatchBudget, type ServerBytes } from '../batch/limits/byte-budget.js'
import { CallCount } from '../batch/limits/call-count.js'
import type { BatchContext } from '../batch/context.js'
import { WorkMeter } from '../batch/limits/work-meter.js'
import { ResultReader } from '../batch/references/reader.js'
import { RequestIds } from '../dispatch/transport/request-ids.js'
import { describeCaller } from '../dispatch/transport/socket.js'
import type { Format, BatchMessage } from '../formats/format.js'
import type { Settings } from '../options/index.js'
import type { Telemetry } from '../integrations/opentelemetry.js'
import { pickInheritedHeaders } from './inherit.js'

/** The settings and the shared state of one registration of the plugin. */
export interface Endpoint {
  readonly format: Format
  readonly settings: Settings
  /** The extra headers that a call may set: those of the `callHeaders` option, and those that the format needs. */
  readonly callHeaders: ReadonlySet<string>
  readonly server: BatchContext['server'] & ServerBytes
  /** This is set only if the app has a `transaction` hook. */
  readonly groups: GroupRunner | undefined
  readonly telemetry: Telemetry | undefined
}

/** Gathers what the calls of one batch share: the caller, the inherited headers, and a fresh count for each limit. */
export function createBatchContext (
  request: FastifyRequest,
  incoming: BatchMessage,
  calls: number,
  endpoint: Endpoint
): BatchContext {
  const { format, settings, server, telemetry } = endpoint
  const inherited = pickInheritedHeaders(incoming.headers)
  const budget = new BatchBudget(settings, server)
  const work = new WorkMeter(incoming.url.length + incoming.body.length, budget)
  const idHeader = request.server.initialConfig.requestIdHeader
  return {
    parent: request,
    caller: describeCaller(request.socket),
    idleTimeout: request.server.server.timeout,
    requestIds: typeof idHeader === 'string' ? new RequestIds(idHeader, request.id) : undefined,
    batchHeaders: incoming.headers,
    inherited,
    bodyLimit: request.routeOptions.bodyLimit,
    budget,
    work,
    reader: new ResultReader(work, budget),
    callCount: new CallCount(calls, settings.maxCalls),
    startSpan: telemetry?.createSpanStarter(inherited),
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
