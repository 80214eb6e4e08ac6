import type { FastifyReply, FastifyRequest } from 'fastify'
import { checkCalls } from '../batch/check.js'
import { schedule } from '../batch/schedule/index.js'
import { joinBytes, NO_BYTES } from '../bytes.js'
import type { Incoming } from '../formats/format.js'
import { rejoinCommas } from '../plugins/aws-lambda.js'
import { keepSessionFromSaving } from '../plugins/session.js'
import { suspendIdleTimeout, whenClosed } from './connection.js'
import { contextOf, type Endpoint } from './endpoint.js'
import { callerHeaders } from './inherit.js'
import { observe } from './observe.js'
import { carryCookies, sendResults } from './reply.js'
import { streamResults } from './stream.js'

/** The whole way of a batch: decode, check, schedule, encode, reply. */
export async function answerBatch (request: FastifyRequest, reply: FastifyReply, endpoint: Endpoint): Promise<unknown> {
  keepSessionFromSaving(request)
  const { format, settings } = endpoint
  const incoming = incomingOf(request)
  const { calls: specs, stopsAt, groupField = 'group', encode, encodeLine } = await format.decode(incoming, settings)
  const context = contextOf(request, incoming, specs.length, endpoint)
  const calls = checkCalls(specs, context)

  const concurrency = stopsAt === undefined ? settings.concurrency : 1
  const { timeout, transaction } = settings
  const scheduler = schedule(calls, context, { concurrency, timeout, stopsAt, transaction, groupField, patience: timeout })
  const { budget } = context
  const run = async (): Promise<void> => {
    const logFailures = observe(scheduler, endpoint)
    whenClosed(reply, () => {
      scheduler.stop()
      budget.close()
    })
    await scheduler.run().finally(suspendIdleTimeout(reply))
    logFailures()
  }

  if (encodeLine !== undefined) {
    await streamResults(reply, { calls, scheduler, encodeLine, budget }, run)
    return reply
  }
  carryCookies(reply, () => scheduler.outcomes())
  await run()
  const { pieces, ...head } = encode(calls.map((call) => scheduler.outcomeOf(call).result))
  const payload = joinBytes(pieces)
  for (const call of calls) scheduler.dropBody(call)
  budget.release()
  budget.setOutgoing(payload.length)
  sendResults(reply, { ...head, payload })
  return reply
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
