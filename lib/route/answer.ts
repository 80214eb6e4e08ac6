import type { FastifyReply, FastifyRequest } from 'fastify'
import { BatchBudget } from '../batch/budget.js'
import { checkCalls } from '../batch/check.js'
import type { BatchContext } from '../batch/context.js'
import { schedule } from '../batch/schedule/index.js'
import { joinBytes, NO_BYTES } from '../bytes.js'
import { inheritedHeaders } from './inherit.js'
import { callerOf } from '../dispatch/carry/socket.js'
import type { Format, Incoming } from '../formats/format.js'
import type { Settings } from '../options.js'
import { sendResults } from './reply.js'
import { streamResults } from './stream.js'

/** One registration of the plugin. */
export interface Endpoint {
  readonly format: Format
  readonly settings: Settings
  readonly server: BatchContext['server']
}

/** The whole way of a batch: decode, check, schedule, encode, reply. */
export async function answerBatch (request: FastifyRequest, reply: FastifyReply, endpoint: Endpoint): Promise<unknown> {
  const { format, settings } = endpoint
  const context = contextOf(request, endpoint)
  const { calls: specs, stopOnFailure = false, encode, encodeLine } = await format.decode(incomingOf(request), settings)
  const calls = checkCalls(specs, context)

  const { concurrency, timeout } = settings
  const scheduler = schedule(calls, context, { concurrency: stopOnFailure ? 1 : concurrency, timeout, stopOnFailure })
  // Not `request.signal`: on a POST it aborts as soon as the body has been read.
  reply.raw.on('close', () => scheduler.stop())
  if (request.socket.destroyed) scheduler.stop()

  if (encodeLine !== undefined) {
    await streamResults(reply, { calls, scheduler, encodeLine, timeout, budget: context.budget })
  } else {
    await scheduler.run()
    const { contentType, pieces } = encode(calls.map((call) => scheduler.outcomeOf(call).result))
    sendResults(reply, { contentType, payload: joinBytes(pieces), takeEndedCalls: () => scheduler.outcomes() })
  }
  return reply
}

function incomingOf (request: FastifyRequest): Incoming {
  const { method, originalUrl: url, host, headers, body } = request
  return { method, url, host, headers, contentType: headers['content-type'] ?? '', body: Buffer.isBuffer(body) ? body : NO_BYTES }
}

function contextOf (request: FastifyRequest, { format, settings, server }: Endpoint): BatchContext {
  return {
    parent: request,
    caller: callerOf(request.socket),
    batchHeaders: request.raw.headers,
    inherited: inheritedHeaders(request.raw.headers),
    bodyLimit: request.routeOptions.bodyLimit,
    budget: new BatchBudget(settings),
    ignoreForeignHeaders: format.ignoreForeignHeaders,
    basePath: settings.basePath,
    callHeaders: settings.callHeaders,
    responseHeaders: settings.responseHeaders,
    global: settings.global,
    allow: settings.allow,
    dispatcher: settings.dispatch,
    server
  }
}
