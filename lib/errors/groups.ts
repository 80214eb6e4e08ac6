// The plugin answers the calls of a group with these errors.

import { defineError } from './define.js'

export const notAtomicError = defineError('FST_BATCH_NOT_ATOMIC', 403, () =>
  'This route cannot be in a group, because it has no "config: { batchAtomic: true }". Call it outside the group')

export const rolledBackError = defineError('FST_BATCH_ROLLED_BACK', 424,
  (reason: string) => `Nothing in its group was kept, because ${reason}`)

export const beginFailedError = defineError('FST_BATCH_BEGIN_FAILED', 503,
  () => 'Not run, because the transaction of its group could not begin')

export const commitFailedError = defineError('FST_BATCH_COMMIT_FAILED', 502,
  () => 'The transaction of its group failed to commit. Its outcome is unknown')

export const commitTimedOutError = defineError('FST_BATCH_TIMEOUT', 504,
  () => 'Its group was being committed at the deadline of the batch. Its outcome is unknown')
