// This file reads from a request who is calling, and whether the batch is to run as a job.

import type { FastifyRequest } from 'fastify'
import { invalidOptionError, malformedBatchError } from '../../errors/index.js'
import type { JobOwner, Resend } from '../../jobs/jobs.js'
import { findParameter, parseMediaType } from '../../media-type.js'
import type { JobSettings } from '../../options/jobs.js'
import { parseAsyncPreference } from '../../prefer.js'
import { JOB_MEDIA_TYPE, type Batch } from '../batch.js'

export interface JobIntent {
  /** An asynchronous job may be answered with a 202. A keyed batch is answered as an ordinary batch. */
  readonly isAsync: boolean
  readonly waitSeconds: number
  /** Whether the batch must be refused, instead of run as an ordinary one, if the caller is unknown. */
  readonly needsOwner: boolean
  readonly keyHeader: string | undefined
  readonly resend: Resend | undefined
}

/** A proxy can hold a request back, as during a restart, so a resend may be this much older than it says. */
const MAX_TRANSIT_MS = 60_000
const OWNER_TYPES = ['string', 'number', 'bigint']

/** Returns nothing for an ordinary batch. */
export function readJobIntent (request: FastifyRequest, batch: Batch, settings: JobSettings): JobIntent | undefined {
  if (request.method !== 'POST') return
  const { headers } = batch.incoming
  // The format has accepted the batch, so it has a content-type.
  const contentType = request.headers['content-type'] as string
  const keyHeader = headers['idempotency-key'] as string | undefined
  const { respondAsync, waitSeconds } = parseAsyncPreference(headers.prefer)
  const hasJobType = parseMediaType(contentType) === JOB_MEDIA_TYPE
  const needsOwner = hasJobType || (settings.keys && keyHeader !== undefined)
  if (!needsOwner && !respondAsync) return
  const resend = hasJobType ? readResend(contentType) : undefined
  return { isAsync: respondAsync || hasJobType, waitSeconds, needsOwner, keyHeader, resend }
}

/** A resend describes itself in parameters of its media type, so that it needs no further header allowed by CORS. */
function readResend (contentType: string): Resend | undefined {
  const age = findParameter(contentType, 'age')
  if (age === undefined) return
  if (!/^\d+$/.test(age)) throw malformedBatchError('The "age" in the content-type must be a number of milliseconds')
  return { age: Number(age), margin: MAX_TRANSIT_MS, trustedEpoch: findParameter(contentType, 'store') || undefined }
}

/** Returns nothing if the app's `owner` does not know the caller. */
export async function identifyOwner (
  request: FastifyRequest,
  batchRoute: string,
  settings: JobSettings
): Promise<JobOwner | undefined> {
  const owner: unknown = await settings.owner(request)
  if (!owner && owner !== 0 && owner !== 0n) return
  // Every object would turn into the same text, and so be the same owner.
  if (!OWNER_TYPES.includes(typeof owner)) {
    throw invalidOptionError('jobs.owner', 'must give a string or a number, such as the id of the user')
  }
  const route = JSON.stringify([batchRoute.replace(/\/$/, ''), { ...request.params as object, jobId: undefined }])
  return { route, owner: String(owner), log: request.log }
}
