// This file serves jobs over HTTP, with the headers of RFC 7240 and of the Idempotency-Key draft.

import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { BatchJobProgress } from '../../../types/wire.js'
import { BatchBudget } from '../../batch/limits/byte-budget.js'
import { stripQuery } from '../../batch/url.js'
import { joinBytes } from '../../bytes.js'
import { jobNotFoundError, noOwnerError, outcomeUnknownError } from '../../errors/index.js'
import type { DecodedBatch } from '../../formats/format.js'
import { describeJobRoutes } from '../../formats/named/docs.js'
import { encodeResults } from '../../formats/named/encode.js'
import { keepSessionFromSaving } from '../../integrations/session.js'
import { parseIdempotencyKey } from '../../jobs/idempotency-key.js'
import { Jobs, type FoundJob, type JobOwner, type JobRequest, type OwnJob } from '../../jobs/jobs.js'
import { JSON_TYPE, NDJSON_TYPE } from '../../media-type.js'
import type { JobSettings } from '../../options/jobs.js'
import { parseAsyncPreference } from '../../prefer.js'
import { waitAtMost } from '../../timeout.js'
import type { Batch } from '../batch.js'
import { onReplyClosed, suspendIdleTimeout } from '../connection.js'
import type { Endpoint } from '../endpoint.js'
import type { TryStartJob } from '../handle-batch.js'
import { forwardCookiesOnSend, sendResults } from '../reply-hooks.js'
import { streamResults } from '../stream.js'
import { identifyOwner, readJobIntent, type JobIntent } from './read-request.js'
import { rememberCaller } from './remember-caller.js'

/** One POST of a batch that runs as a job, or that repeats one. */
interface Submission extends JobIntent {
  readonly batch: Batch
  readonly reply: FastifyReply
  readonly owner: JobOwner
}

const RETRY_AFTER_SECONDS = '1'
const FIRST_POLL_INTERVAL_MS = 10
const MAX_POLL_INTERVAL_MS = 100
const JOB_PATH = /\/jobs\/[^/]*\/?$/

export class JobRoutes {
  readonly docs: ReturnType<typeof describeJobRoutes>
  readonly #jobs: Jobs

  constructor (private readonly endpoint: Endpoint, private readonly settings: JobSettings) {
    this.docs = describeJobRoutes(endpoint.settings)
    this.#jobs = new Jobs(settings)
  }

  drain (log: FastifyBaseLogger): Promise<void> {
    return this.#jobs.running.drain(this.settings.drain, log)
  }

  readonly tryStartJob: TryStartJob = async (batch, reply) => {
    const { request } = reply
    const intent = readJobIntent(request, batch, this.settings)
    if (intent === undefined) return false
    const caller = rememberCaller(request)
    const owner = await identifyOwner(request, request.routeOptions.url as string, this.settings)
    if (owner === undefined) {
      if (intent.needsOwner) throw noOwnerError()
      return false
    }

    const { timeout } = intent.isAsync ? this.settings : this.endpoint.settings
    const jobRequest: JobRequest = {
      calls: batch.calls,
      body: batch.incoming.body,
      key: intent.keyHeader === undefined ? undefined : parseIdempotencyKey(intent.keyHeader),
      resend: intent.resend,
      schedule: (beforeDispatch) => batch.schedule({ ...batch.context, caller, beforeDispatch }, timeout),
      run: (scheduler) => batch.run(scheduler)
    }
    const submission = { ...intent, batch, reply, owner }
    onReplyClosed(reply, suspendIdleTimeout(reply))
    const submittedAt = performance.now()
    if (await this.#submit(submission, jobRequest)) return true

    // The job that this request repeats has vanished. Either its process has withdrawn the claim and run nothing, or
    // the store has lost it. Submitting it as a resend runs it only in the first case.
    const { resend = { age: 0, margin: 0 } } = intent
    const age = resend.age + performance.now() - submittedAt
    if (await this.#submit(submission, { ...jobRequest, resend: { ...resend, age } })) return true
    throw outcomeUnknownError('the job store has dropped the job')
  }

  readonly poll = async (request: FastifyRequest, reply: FastifyReply): Promise<unknown> => {
    const { owner, id } = await this.#identifyJob(request, reply)
    const waitMs = this.#limitWait(parseAsyncPreference(request.headers.prefer).waitSeconds)
    const found = await this.#waitForEnd(reply, owner, id, waitMs).finally(suspendIdleTimeout(reply))
    if (found === undefined) throw jobNotFoundError()
    if (found.readResponses === undefined) sendProgress(reply.header('location', getPath(request)), found.progress)
    else this.#sendStored(reply, found as Required<FoundJob>)
    return reply
  }

  readonly cancel = async (request: FastifyRequest, reply: FastifyReply): Promise<unknown> => {
    const { owner, id } = await this.#identifyJob(request, reply)
    const { progress } = await this.#jobs.cancel(owner, id)
    sendProgress(reply.header('location', getPath(request)), progress)
    return reply
  }

  /** Resolves to whether it has answered. It has not if the job that it repeats has vanished from the store. */
  async #submit (submission: Submission, jobRequest: JobRequest): Promise<boolean> {
    const { id, own } = await this.#jobs.start(submission.owner, jobRequest)
    if (own === undefined) return await this.#replyToRepeat(submission, id)

    const { batch, reply, isAsync } = submission
    const replyClosed = new Promise<void>((resolve) => onReplyClosed(reply, resolve))
    Promise.allSettled([own.ended, replyClosed]).then(() => batch.context.budget.close())
    if (isAsync) await this.#replyToAsyncJob(submission, id, own, replyClosed)
    else await this.#replyToKeyedBatch(submission, own)
    return true
  }

  async #replyToKeyedBatch ({ batch, reply }: Submission, { scheduler, ended }: OwnJob): Promise<void> {
    const { calls, context: { budget }, decoded: { encodeLine } } = batch
    if (encodeLine !== undefined) {
      return await streamResults(reply, { calls, scheduler, encodeLine, budget, isJob: true }, () => ended)
    }
    forwardCookiesOnSend(reply, () => scheduler.listRecords())
    await ended
    this.#endConnectionIfClosing(reply)
    batch.send(reply, scheduler)
  }

  async #replyToAsyncJob (submission: Submission, id: string, own: OwnJob, replyClosed: Promise<void>): Promise<void> {
    const { batch, reply, waitSeconds } = submission
    const { scheduler, ended } = own
    const hasEnded = waitSeconds > 0 && await endsWithin(this.#limitWait(waitSeconds), ended, replyClosed)
    this.#endConnectionIfClosing(reply)
    setJobLocation(reply, id)
    if (hasEnded) {
      forwardCookiesOnSend(reply, () => scheduler.listRecords())
      return batch.send(reply, scheduler)
    }
    const progress = { id, state: 'running', ended: scheduler.listRecords().length, total: batch.calls.length } as const
    sendProgress(reply.header('preference-applied', 'respond-async'), progress)
  }

  async #replyToRepeat ({ batch, reply, owner, isAsync, waitSeconds }: Submission, id: string): Promise<boolean> {
    // A keyed batch ends within its timeout. If its process has died, the store shows that one lease later.
    const waitMs = isAsync ? this.#limitWait(waitSeconds) : this.endpoint.settings.timeout + this.settings.lease
    const found = await this.#waitForEnd(reply, owner, id, waitMs)
    if (found === undefined) return false
    if (!isAsync && found.readResponses === undefined) throw outcomeUnknownError('the batch is still running')

    reply.header('idempotent-replayed', 'true')
    if (isAsync) setJobLocation(reply, id)
    if (waitMs > 0 && found.readResponses !== undefined) {
      this.#sendStored(reply, found as Required<FoundJob>, isAsync ? undefined : batch.decoded.encodeLine)
    } else {
      sendProgress(reply.header('preference-applied', 'respond-async'), found.progress)
    }
    return true
  }

  /** Polls the store, because the job may be running in another process. */
  async #waitForEnd (reply: FastifyReply, owner: JobOwner, id: string, waitMs: number): Promise<FoundJob | undefined> {
    let deadline = performance.now() + waitMs
    onReplyClosed(reply, () => { deadline = 0 })
    let found = await this.#jobs.find(owner, id)
    let intervalMs = FIRST_POLL_INTERVAL_MS
    while (found?.progress.state === 'running' && performance.now() < deadline) {
      // A closing server reads once more, and then stops waiting.
      if (this.#jobs.running.state === 'stopped') deadline = 0
      await sleep(intervalMs)
      intervalMs = Math.min(intervalMs * 2, MAX_POLL_INTERVAL_MS)
      found = await this.#jobs.find(owner, id)
    }
    this.#endConnectionIfClosing(reply)
    return found
  }

  #limitWait (waitSeconds: number): number {
    return Math.min(waitSeconds * 1000, this.endpoint.settings.timeout)
  }

  /** `close()` ends only the connections that are idle at that moment, and would wait for this one's keep-alive. */
  #endConnectionIfClosing (reply: FastifyReply): void {
    const isClosing = this.#jobs.running.state !== 'open'
    if (isClosing && reply.request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  }

  #sendStored (reply: FastifyReply, found: Required<FoundJob>, encodeLine?: DecodedBatch['encodeLine']): void {
    const { settings: { envelope, maxServerBytes }, server } = this.endpoint
    if (server.held > maxServerBytes) throw outcomeUnknownError('the server holds too many results ("maxServerBytes")')
    const { names } = found
    const responses = found.readResponses()
    const { contentType, pieces } = encodeLine === undefined
      ? encodeResults(names, responses, envelope)
      : { contentType: NDJSON_TYPE, pieces: responses.flatMap((response, index) => encodeLine(names[index], response)) }
    const payload = joinBytes(pieces)
    const budget = new BatchBudget({ maxCallBytes: Infinity, maxBatchBytes: Infinity, maxServerBytes }, server)
    budget.setOutgoing(payload.length)
    onReplyClosed(reply, () => budget.close())
    sendResults(reply, { contentType, payload })
  }

  async #identifyJob (request: FastifyRequest, reply: FastifyReply): Promise<{ owner: JobOwner, id: string }> {
    keepSessionFromSaving(request)
    reply.header('cache-control', 'no-store')
    const batchRoute = (request.routeOptions.url as string).replace(JOB_PATH, '')
    const owner = await identifyOwner(request, batchRoute, this.settings)
    if (owner === undefined) throw jobNotFoundError()
    return { owner, id: (request.params as { jobId: string }).jobId }
  }
}

/** A path that began with two slashes would name another host in `Location`, so it gets only one. */
function getPath ({ originalUrl }: FastifyRequest): string {
  return stripQuery(originalUrl).replace(/^[/\\]+/, '/').replace(/\/$/, '')
}

function setJobLocation (reply: FastifyReply, id: string): void {
  reply.header('location', `${getPath(reply.request)}/jobs/${id}`)
}

function sendProgress (reply: FastifyReply, progress: BatchJobProgress): void {
  const payload = Buffer.from(JSON.stringify(progress))
  sendResults(reply, { status: 202, headers: { 'retry-after': RETRY_AFTER_SECONDS }, contentType: JSON_TYPE, payload })
}

/** Resolves to whether the job ends before the time is up and before the caller hangs up. */
async function endsWithin (milliseconds: number, ended: Promise<void>, replyClosed: Promise<void>): Promise<boolean> {
  const hasEnded = Promise.race([replyClosed.then(() => false), ended.then(() => true)])
  return await waitAtMost(milliseconds, hasEnded) === true
}
