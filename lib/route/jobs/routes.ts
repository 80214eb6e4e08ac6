// Jobs over HTTP, with the headers of RFC 7240. This file and lib/jobs/ are loaded only where `jobs` is set.

import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { BatchJobProgress } from '../../../types/wire.js'
import { BatchBudget } from '../../batch/limits/byte-budget.js'
import { stripQuery } from '../../batch/url.js'
import { joinBytes } from '../../bytes.js'
import { invalidOptionError, jobNotFoundError, jobsUnavailableError, malformedBatchError } from '../../errors/index.js'
import { describeJobRoutes } from '../../formats/named/docs.js'
import { encodeResults } from '../../formats/named/encode.js'
import { Jobs, type Asker, type Found, type Started } from '../../jobs/jobs.js'
import { JSON_TYPE } from '../../media-type.js'
import type { JobSettings } from '../../options/jobs.js'
import { keepSessionFromSaving } from '../../integrations/session.js'
import { parseAsyncPreference } from '../../prefer.js'
import type { TryStartJob } from '../handle-batch.js'
import type { Batch } from '../batch.js'
import { suspendIdleTimeout, onReplyClosed } from '../connection.js'
import type { Endpoint } from '../endpoint.js'
import { rememberCaller } from './remember-caller.js'
import { forwardCookiesOnSend, sendResults } from '../reply-hooks.js'

/** In seconds. */
const RETRY_AFTER = '1'
const LONGEST_KEY = 255
/** How often a repeated request that waits looks at the store, in milliseconds. */
const LOOK_INTERVAL = 100
const JOB_PATH = /\/jobs\/[^/]*\/?$/

export class JobRoutes {
  readonly docs: ReturnType<typeof describeJobRoutes>
  readonly #jobs: Jobs

  constructor (private readonly endpoint: Endpoint, private readonly settings: JobSettings) {
    this.docs = describeJobRoutes(endpoint.settings)
    this.#jobs = new Jobs(settings)
  }

  readonly close = (): Promise<void> => this.#jobs.close()

  readonly take: TryStartJob = async (batch, reply) => {
    const { request } = reply
    const preference = request.method === 'POST' ? parseAsyncPreference(batch.incoming.headers.prefer) : undefined
    if (preference === undefined) return false
    const caller = rememberCaller(request)
    const asker = await this.#askerOf(request, request.routeOptions.url as string)
    if (asker === undefined) return false

    const started = await this.#jobs.start(asker, {
      calls: batch.calls,
      body: batch.incoming.body,
      idempotencyKey: idempotencyKeyOf(batch),
      schedule: (beforeDispatch) => batch.schedule({ ...batch.context, caller, beforeDispatch }, this.settings.timeout),
      run: (scheduler) => batch.run(scheduler)
    })
    const batchPath = stripQuery(request.originalUrl).replace(/^[/\\]+/, '/').replace(/\/$/, '')
    reply.header('location', `${batchPath}/jobs/${started.id}`)
    const wait = Math.min(preference.wait * 1000, this.endpoint.settings.timeout)
    const answering = started.own
      ? this.#answerOwn(batch, reply, started, wait)
      : this.#answerAgain(asker, reply, started, wait)
    await answering.finally(suspendIdleTimeout(reply))
    return true
  }

  readonly check = async (request: FastifyRequest, reply: FastifyReply): Promise<unknown> => {
    const found = await this.#jobs.find(...await this.#jobAskedFor(request, reply))
    if (found.results === undefined) sendProgress(reply, found.progress)
    else this.#sendStored(reply, found as Required<Found>)
    return reply
  }

  readonly cancel = async (request: FastifyRequest, reply: FastifyReply): Promise<unknown> => {
    sendProgress(reply, (await this.#jobs.cancel(...await this.#jobAskedFor(request, reply))).progress)
    return reply
  }

  async #answerOwn (batch: Batch, reply: FastifyReply, started: Started, wait: number): Promise<void> {
    const { id, own: { scheduler, ended } } = started as Required<Started>
    const closed = new Promise<void>((resolve) => onReplyClosed(reply, resolve))
    Promise.allSettled([ended, closed]).then(() => batch.context.budget.close())

    if (wait > 0 && await isWithin(wait, ended, closed)) {
      forwardCookiesOnSend(reply, () => scheduler.listRecords())
      return batch.send(reply, scheduler)
    }
    const progress = { id, state: 'running', ended: scheduler.listRecords().length, total: batch.calls.length } as const
    sendProgress(reply.header('preference-applied', 'respond-async'), progress)
  }

  /** The job may be running on another server. */
  async #answerAgain (asker: Asker, reply: FastifyReply, { id }: Started, wait: number): Promise<void> {
    let until = performance.now() + wait
    onReplyClosed(reply, () => { until = 0 })
    let found = await this.#jobs.find(asker, id)
    while (found.results === undefined && performance.now() < until) {
      await sleep(LOOK_INTERVAL)
      found = await this.#jobs.find(asker, id)
    }
    if (wait > 0 && found.results !== undefined) this.#sendStored(reply, found as Required<Found>)
    else sendProgress(reply.header('preference-applied', 'respond-async'), found.progress)
  }

  #sendStored (reply: FastifyReply, { names, results }: Required<Found>): void {
    const { settings: { envelope, maxServerBytes }, server } = this.endpoint
    if (server.held > maxServerBytes) throw jobsUnavailableError('the server holds too many results ("maxServerBytes")')
    const { contentType, pieces } = encodeResults(names, results(), envelope)
    const payload = joinBytes(pieces)
    const budget = new BatchBudget({ maxCallBytes: Infinity, maxBatchBytes: Infinity, maxServerBytes }, server)
    budget.setOutgoing(payload.length)
    onReplyClosed(reply, () => budget.close())
    sendResults(reply, { contentType, payload })
  }

  async #jobAskedFor (request: FastifyRequest, reply: FastifyReply): Promise<[Asker, string]> {
    keepSessionFromSaving(request)
    reply.header('cache-control', 'no-store')
    const asker = await this.#askerOf(request, (request.routeOptions.url as string).replace(JOB_PATH, ''))
    if (asker === undefined) throw jobNotFoundError()
    return [asker, (request.params as { jobId: string }).jobId]
  }

  async #askerOf (request: FastifyRequest, batchRoute: string): Promise<Asker | undefined> {
    const owner: unknown = await this.settings.owner(request)
    if (!owner && owner !== 0 && owner !== 0n) return
    // As text, every object would be the same owner.
    if (!['string', 'number', 'bigint'].includes(typeof owner)) {
      throw invalidOptionError('jobs.owner', 'must give a string or a number, such as the id of the user')
    }
    const route = JSON.stringify([batchRoute.replace(/\/$/, ''), { ...request.params as object, jobId: undefined }])
    return { route, owner: String(owner), log: request.log }
  }
}

function idempotencyKeyOf ({ incoming: { headers } }: Batch): string | undefined {
  const key = headers['idempotency-key'] as string | undefined
  if (key === undefined || (key !== '' && key.length <= LONGEST_KEY)) return key
  throw malformedBatchError(`The Idempotency-Key must have 1 to ${LONGEST_KEY} characters. Send a random one, such as a UUID`)
}

function sendProgress (reply: FastifyReply, progress: BatchJobProgress): void {
  const payload = Buffer.from(JSON.stringify(progress))
  sendResults(reply, { status: 202, headers: { 'retry-after': RETRY_AFTER }, contentType: JSON_TYPE, payload })
}

/** Whether the job ends before the time is up, and before the caller leaves. */
function isWithin (milliseconds: number, ended: Promise<unknown>, closed: Promise<void>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds, false)
    Promise.race([closed.then(() => false), ended.then(() => true)]).then(resolve).finally(() => clearTimeout(timer))
  })
}
