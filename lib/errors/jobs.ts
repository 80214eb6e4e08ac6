// These errors are about jobs and their store. Each says that nothing ran only where that is certain.

import { defineError } from './define.js'

export const jobNotFoundError = defineError('FST_BATCH_JOB_NOT_FOUND', 404,
  () => 'There is no such job. It may have expired, the store may have lost it, or the caller is not its owner')

export const noOwnerError = defineError('FST_BATCH_NO_OWNER', 403,
  () => 'This request ran nothing, because a key or a job needs a known caller and "jobs.owner" gave none. Log in',
  () => ({ outcome: 'not-run' }))

export const keyReusedError = defineError('FST_BATCH_KEY_REUSED', 422,
  () => 'This Idempotency-Key has started a job with another body. Send the same bytes, or use a new key')

export const keyForgottenError = defineError('FST_BATCH_KEY_FORGOTTEN', 409,
  (_epoch: { id: string, age: number } | undefined) =>
    'The outcome is unknown, because the job store may have forgotten the first attempt. This resend ran nothing',
  (epoch) => ({ outcome: 'unknown', storeId: epoch?.id, storeAge: epoch && Math.floor(epoch.age) }))

export const jobUnreadableError = defineError('FST_BATCH_JOB_UNREADABLE', 500,
  (problem: string) => `The job's record ${problem}`)

export const jobRefusedError = defineError('FST_BATCH_JOBS_UNAVAILABLE', 503,
  (reason: string) => `Nothing was done, because ${reason}. Try again later`,
  () => ({ outcome: 'not-run' }))

export const outcomeUnknownError = defineError('FST_BATCH_JOBS_UNAVAILABLE', 503,
  (reason: string) => `The outcome is unknown, because ${reason}. It is safe to poll, or to send the same key again`,
  () => ({ outcome: 'unknown' }))

export const notRecordedError = defineError('FST_BATCH_NOT_STARTED', 503, () => 'Not run, because the job store failed')

export const jobEndedFirstError = defineError('FST_BATCH_NOT_STARTED', 503,
  () => 'Not run, because the job broke off first')

export const jobInterruptedError = defineError('FST_BATCH_TIMEOUT', 504,
  () => 'The call had started when the job broke off. Its outcome is unknown')

export const entryLostError = defineError('FST_BATCH_TIMEOUT', 504,
  () => "The job broke off, and the job store may have lost this call's start. Its outcome is unknown")
