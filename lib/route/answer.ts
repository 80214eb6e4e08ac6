import type { FastifyReply, FastifyRequest } from 'fastify'
import { keepSessionFromSaving } from '../plugins/session.js'
import { Batch } from './batch.js'
import { suspendIdleTimeout, whenClosed } from './connection.js'
import type { Endpoint } from './endpoint.js'
import { carryCookies } from './reply.js'
import { streamResults } from './stream.js'

/** Answers as a job, and says whether it did. */
export type TakeJob = (batch: Batch, reply: FastifyReply) => Promise<boolean>

/** The whole way of a batch: decode, check, schedule, encode, reply. */
export async function answerBatch (
  request: FastifyRequest,
  reply: FastifyReply,
  endpoint: Endpoint,
  takeJob: TakeJob | undefined
): Promise<unknown> {
  keepSessionFromSaving(request)
  const batch = await Batch.read(request, endpoint)
  if (takeJob !== undefined && await takeJob(batch, reply)) return reply

  const { calls, context: { budget }, decoded: { encodeLine } } = batch
  const scheduler = batch.schedule()
  const run = async (): Promise<void> => {
    whenClosed(reply, () => {
      scheduler.stop()
      budget.close()
    })
    await batch.run(scheduler).finally(suspendIdleTimeout(reply))
  }

  if (encodeLine === undefined) {
    carryCookies(reply, () => scheduler.outcomes())
    await run()
    batch.send(reply, scheduler)
  } else {
    await streamResults(reply, { calls, scheduler, encodeLine, budget }, run)
  }
  return reply
}
