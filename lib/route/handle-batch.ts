import type { FastifyReply, FastifyRequest } from 'fastify'
import { keepSessionFromSaving } from '../integrations/session.js'
import { Batch } from './batch.js'
import { suspendIdleTimeout, onReplyClosed } from './connection.js'
import type { Endpoint } from './endpoint.js'
import { forwardCookiesOnSend } from './reply-hooks.js'
import { streamResults } from './stream.js'

/** Answers as a job, and says whether it did. */
export type TryStartJob = (batch: Batch, reply: FastifyReply) => Promise<boolean>

/** The whole way of a batch: decode, check, schedule, encode, reply. */
export async function handleBatch (
  request: FastifyRequest,
  reply: FastifyReply,
  endpoint: Endpoint,
  tryStartJob: TryStartJob | undefined
): Promise<unknown> {
  keepSessionFromSaving(request)
  const batch = await Batch.read(request, endpoint)
  if (tryStartJob !== undefined && await tryStartJob(batch, reply)) return reply

  const { calls, context: { budget }, decoded: { encodeLine } } = batch
  const scheduler = batch.schedule()
  const run = async (): Promise<void> => {
    onReplyClosed(reply, () => {
      scheduler.stop()
      budget.close()
    })
    await batch.run(scheduler).finally(suspendIdleTimeout(reply))
  }

  if (encodeLine === undefined) {
    forwardCookiesOnSend(reply, () => scheduler.listRecords())
    await run()
    batch.send(reply, scheduler)
  } else {
    await streamResults(reply, { calls, scheduler, encodeLine, budget }, run)
  }
  return reply
}
