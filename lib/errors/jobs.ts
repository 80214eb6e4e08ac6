// These errors are about jobs and their store.

import { defineError } from './define.js'

export const jobNotFoundError = defineError('FST_BATCH_JOB_NOT_FOUND', 404, () => 'There is no such job. It may have expired')

export const keyReusedError = defineError('FST_BATCH_KEY_REUSED', 422,
  () => 'This Idempotency-Key has started a job with another body. Send the same bytes, or use a new key')

export const jobUnreadableError = defineError('FST_BATCH_JOB_UNREADABLE', 500, (problem: string) => `The job's record ${problem}`)

export const jobsUnavailableError = defineError('FST_BATCH_JOBS_UNAVAILABLE', 503,
  (reason: string) => `Nothing was done, because ${reason}. Try again later`)

export const notRecordedError = defineError('FST_BATCH_NOT_STARTED', 503, () => 'Not run, because the job store failed')

export const jobEndedFirstError = defineError('FST_BATCH_NOT_STARTED', 503, () => 'Not run, because the job broke off first')

export const jobInterruptedError = defineError('FST_BATCH_TIMEOUT', 504,
  () => 'The call had started when the job broke off. Its outcome is unknown')
