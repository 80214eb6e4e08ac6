import type { FastifyReply, FastifyRequest } from 'fastify'
import { keepSessionFromSaving } from '../integrations/session.js'
import { Batch } from './batch.js'
import { suspendIdleTimeout, onReplyClosed } from './connection.js'
import type { Endpoint } from './endpoint.js'
import { forwardCookiesOnSend } from './reply-hooks.js'
import { streamResults } from './stream.js'

/** Runs and answers the batch as a job if the request asks for one. Resolves to whether it has done so. */
export type TryStartJob = (batch: Batch, reply: FastifyReply) => Promise<boolean>

/** Handles the batch route: it decodes and checks the batch, runs its calls, and sends their results. */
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
