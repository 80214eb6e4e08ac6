import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify'
import type { Call } from '../batch/call.js'
import { planBatch } from '../batch/plan/index.js'
import type { BatchContext } from '../batch/context.js'
import { createUnits } from '../batch/groups/index.js'
import { Scheduler } from '../batch/schedule/scheduler.js'
import { joinBytes, EMPTY_BUFFER } from '../bytes.js'
import { precheckBody } from '../dispatch/call-response.js'
import { jobRefusedError } from '../errors/index.js'
import type { DecodedBatch, BatchMessage } from '../formats/format.js'
import { rejoinCommas } from '../integrations/aws-lambda.js'
import { parseMediaType } from '../media-type.js'
import { SLICE_BYTES } from './connection.js'
import { createBatchContext, type Endpoint } from './endpoint.js'
import { getCallerHeaders } from './inherit.js'
import { observeCalls } from './observe.js'
import { sendResults } from './reply-hooks.js'

/** A batch with this media type is in the named format, and must either run as a job or not run at all. */
export const JOB_MEDIA_TYPE = 'application/vnd.fastify-batch.job+json'

const scheduledRequests = new WeakSet<FastifyRequest>()
const refusedRequests = new WeakSet<FastifyRequest>()

/**
 * Marks an error response to a batch that never got as far as its scheduler. A status alone cannot tell a client that,
 * because a hook or a proxy can also answer 4xx after the calls have run, and an app can reshape any error's body.
 */
export const markIfNotRun: onSendHookHandler = (request, reply, payload, done) => {
  if (reply.statusCode >= 400 && request.method === 'POST' && !scheduledRequests.has(request)) {
    refusedRequests.add(request)
    reply.header('batch-outcome', 'not-run')
  }
  done(null, payload)
}

/** A decoded and checked batch. Its methods are the steps that ordinary batches and jobs share. */
export class Batch {
  readonly context: BatchContext
  readonly calls: readonly Call[]
  #logFailures: (() => void) | undefined

  static async read (request: FastifyRequest, endpoint: Endpoint): Promise<Batch> {
    const incoming = readMessage(request, endpoint)
    return new Batch(request, incoming, await endpoint.format.decode(incoming, endpoint.settings), endpoint)
  }

  private constructor (
    request: FastifyRequest,
    readonly incoming: BatchMessage,
    readonly decoded: DecodedBatch,
    private readonly endpoint: Endpoint
  ) {
    this.context = createBatchContext(request, incoming, decoded.calls.length, endpoint)
    this.calls = planBatch(decoded.calls, this.context)
  }

  schedule (context: BatchContext = this.context, timeout = this.endpoint.settings.timeout): Scheduler {
    // A timeout or a hook can answer while the handler is still on its way here, and the answer must stay true.
    if (refusedRequests.has(context.parent)) throw jobRefusedError('the batch has already been refused')
    scheduledRequests.add(context.parent)
    const { settings, groups } = this.endpoint
    const { stopsBatch, groupField = 'group' } = this.decoded
    const concurrency = stopsBatch === undefined ? settings.concurrency : 1
    const scheduler = new Scheduler(context, { concurrency, timeout, stopsBatch }, (handle) =>
      createUnits(this.calls, handle, groups, groupField))
    if (this.decoded.embedsJson === true) scheduler.onEnded(({ response }) => precheckBody(response))
    this.#logFailures = observeCalls(scheduler, this.endpoint)
    return scheduler
  }

  async run (scheduler: Scheduler): Promise<void> {
    await scheduler.run()
    this.#logFailures?.()
  }

  /** Sends all results in one response. From then on only that response holds their bytes. */
  send (reply: FastifyReply, scheduler: Scheduler): void {
    const { calls, context: { budget } } = this
    const { pieces, ...head } = this.decoded.encode(calls.map((call) => scheduler.getRecord(call).response))
    const payload = joinBytes(pieces)
    // The bodies are freed early only for a large response, because a small one is flushed at once.
    if (payload.length > SLICE_BYTES) for (const call of calls) scheduler.dropBody(call)
    budget.release()
    budget.setOutgoing(payload.length)
    sendResults(reply, { ...head, payload })
  }
}

function readMessage (request: FastifyRequest, { settings }: Endpoint): BatchMessage {
  const { method, originalUrl, host, body } = request
  const headers = getCallerHeaders(request)
  const contentType = request.headers['content-type'] ?? ''
  // Without `jobs`, the format gets to see the media type of a job and refuses it.
  const isJobType = settings.jobs !== undefined && parseMediaType(contentType) === JOB_MEDIA_TYPE
  return {
    method,
    url: method === 'GET' ? rejoinCommas(originalUrl, headers) : originalUrl,
    host,
    headers,
    contentType: isJobType ? contentType.replace(/^[^;]*/, 'application/json') : contentType,
    body: Buffer.isBuffer(body) ? body : EMPTY_BUFFER
  }
}
