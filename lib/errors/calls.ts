// The plugin answers a single call with these errors, and the rest of the batch goes on.

import { defineError, quote } from './define.js'

export const nestedBatchError = defineError('FST_BATCH_NESTED', 400,
  () => 'A batch cannot hold a batch. Move its calls into this one')

export const forbiddenError = defineError('FST_BATCH_FORBIDDEN', 403,
  () => 'This request cannot be made in a batch. Send it on its own')

/** `items` is given if a whole fan-out is refused, and not one call of a row. */
export const tooManyRunningCallsError = defineError('FST_BATCH_TOO_MANY_CALLS', 413,
  (limit: number, counted: 'calls' | 'rows', items?: number) =>
    `Not run, because ${items === undefined ? 'it' : `its ${items} items`} would take the batch past ${limit} ` +
    `${counted === 'calls' ? 'calls' : 'rows and copies'}. Ask for fewer, or raise the "maxCalls" option`,
  (limit) => ({ limit }))

export const rowsTooLargeError = defineError('FST_BATCH_TOO_LARGE', 413,
  (option: string, limit: number) => `Not run, because its rows would take the batch past "${option}" (${limit} bytes)`,
  (_option, limit) => ({ limit }))

export const dependencyFailedError = defineError('FST_BATCH_DEPENDENCY_FAILED', 424,
  (name: string, status: number) => `Not run, because call ${quote(name)} ended with status ${status}`)

export const itemFailedError = defineError('FST_BATCH_DEPENDENCY_FAILED', 424,
  (name: string, index: number, status: number) =>
    `Not run, because item ${index} of call ${quote(name)} ended with status ${status}`)

export const referenceFailedError = defineError('FST_BATCH_REFERENCE_FAILED', 424,
  (problem: string) => `Not run, because a reference found nothing usable. ${problem}`)

export const responseTooLargeError = defineError('FST_BATCH_RESPONSE_TOO_LARGE', 502,
  (option: string, limit: number) => `The call ran, but its response went past "${option}" (${limit} bytes)`,
  (_option, limit) => ({ limit }))

export const selectionFailedError = defineError('FST_BATCH_RESPONSE_TOO_LARGE', 502,
  (problem: string) => `The call ran, but its "select" could not be applied. ${problem}`)

export const responseBrokenError = defineError('FST_BATCH_RESPONSE_BROKEN', 502,
  (problem: string) => `The call ran, but its response ${problem}`)

export const notStartedError = defineError('FST_BATCH_NOT_STARTED', 503,
  () => 'Not run, because the deadline of the batch passed first')

export const noRoomForRequestError = defineError('FST_BATCH_NOT_STARTED', 503,
  (option: string, limit: number) =>
    `Not run, because its body would take the server past "${option}" (${limit} bytes)`,
  (_option, limit) => ({ limit }))

export const serverClosingError = defineError('FST_BATCH_CLOSING', 503, () => 'Not run, because the server is closing')

export const timedOutError = defineError('FST_BATCH_TIMEOUT', 504,
  () => 'The call was still running at the deadline of the batch. Its outcome is unknown')
