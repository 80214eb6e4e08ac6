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

export const commitRefusedError = defineError('FST_BATCH_COMMIT_REFUSED', 409,
  () => "The transaction of its group was rolled back, and the server's log has the cause. Nothing was kept, " +
    'so the group is safe to send again. It fails again if the cause is its data, such as a deferred constraint')

// A database adapter rejects a handler's query with these.

export const groupEndedError = defineError('FST_BATCH_GROUP_ENDED', 500, () =>
  'This query did not run, because it comes from a group that has ended. ' +
  'Await the work in the handler, or start it with afterCommit() or outsideGroup()')

export const groupClientError = defineError('FST_BATCH_GROUP_CLIENT', 500, () =>
  'This query did not run, because its client belongs to a group that this code is not part of. ' +
  'Take a client from the pool in each request, or take and use a shared one inside outsideGroup()')

export const groupBrokenError = defineError('FST_BATCH_GROUP_BROKEN', 500,
  (cause: string) => `The group is rolled back, because ${cause}`)
