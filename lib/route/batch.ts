import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Call } from '../batch/call.js'
import { checkCalls } from '../batch/check.js'
import type { BatchContext } from '../batch/context.js'
import { schedule } from '../batch/schedule/index.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { joinBytes, NO_BYTES } from '../bytes.js'
import type { DecodedBatch, Incoming } from '../formats/format.js'
import { rejoinCommas } from '../plugins/aws-lambda.js'
import { SLICE_BYTES } from './connection.js'
import { contextOf, type Endpoint, type RouteContext } from './endpoint.js'
import { callerHeaders } from './inherit.js'
import { observe } from './observe.js'
import { sendResults } from './reply.js'

/** A batch that has passed the check, and the steps that are left, whether it runs as a job or not. */
export class Batch {
  readonly context: RouteContext
  readonly calls: readonly Call[]
  #logFailures: (() => void) | undefined

  static async read (request: FastifyRequest, endpoint: Endpoint): Promise<Batch> {
    const incoming = incomingOf(request)
    return new Batch(request, incoming, await endpoint.format.decode(incoming, endpoint.settings), endpoint)
  }

  private constructor (
    request: FastifyRequest,
    readonly incoming: Incoming,
    readonly decoded: DecodedBatch,
    private readonly endpoint: Endpoint
  ) {
    this.context = contextOf(request, incoming, decoded.calls.length, endpoint)
    this.calls = checkCalls(decoded.calls, this.context)
  }

  schedule (context: BatchContext = this.context, timeout = this.endpoint.settings.timeout): Scheduler {
    const { settings } = this.endpoint
    const { stopsAt, groupField = 'group' } = this.decoded
    const concurrency = stopsAt === undefined ? settings.concurrency : 1
    const groupRules = { transaction: settings.transaction, groupField, patience: settings.timeout }
    const scheduler = schedule(this.calls, context, { concurrency, timeout, stopsAt, ...groupRules })
    this.#logFailures = observe(scheduler, this.endpoint)
    return scheduler
  }

  async run (scheduler: Scheduler): Promise<void> {
    await scheduler.run()
    this.#logFailures?.()
  }

  /** Sends all results as one, and holds their bytes only once from then on. */
  send (reply: FastifyReply, scheduler: Scheduler): void {
    const { calls, context: { budget } } = this
    const { pieces, ...head } = this.decoded.encode(calls.map((call) => scheduler.outcomeOf(call).result))
    const payload = joinBytes(pieces)
    // A small response has left before it would be worth the while.
    if (payload.length > SLICE_BYTES) for (const call of calls) scheduler.dropBody(call)
    budget.release()
    budget.setOutgoing(payload.length)
    sendResults(reply, { ...head, payload })
  }
}

function incomingOf (request: FastifyRequest): Incoming {
  const { method, originalUrl, host, body } = request
  const headers = callerHeaders(request)
  return {
    method,
    url: method === 'GET' ? rejoinCommas(originalUrl, headers) : originalUrl,
    host,
    headers,
    contentType: request.headers['content-type'] ?? '',
    body: Buffer.isBuffer(body) ? body : NO_BYTES
  }
}
