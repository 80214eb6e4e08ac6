// These errors stop the app from starting.

import { defineError, quote } from './define.js'

export const invalidOptionError = defineError('FST_BATCH_INVALID_OPTION', 500,
  (option: string, problem: string) => `fastify-batch: option ${quote(option)} ${problem}`)

export const nameTakenError = defineError('FST_BATCH_NAME_TAKEN', 500, () =>
  'fastify-batch: the app has a "request.batch" already. Rename that decorator. ' +
  'If it comes from a second copy of fastify-batch, keep one copy ("npm dedupe")')

export const incompatibleError = defineError('FST_BATCH_INCOMPATIBLE', 500,
  (version: string, problem: string) => `fastify-batch does not work with Fastify ${version}: ${problem}`)
