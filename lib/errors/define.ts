import { createError, type FastifyError } from '@fastify/error'

export type BatchError = FastifyError & { statusCode: number }

export function defineError<Details extends unknown[]> (
  code: string,
  statusCode: number,
  describe: (...details: Details) => string
): (...details: Details) => BatchError {
  const DefinedError = createError(code, '%s', statusCode)
  return (...details) => new DefinedError(describe(...details)) as BatchError
}

const MAX_QUOTED_LENGTH = 80

/** A user's text, short enough for a message or a log. */
export function truncate (text: string): string {
  return text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text
}

/** The same, with its control characters escaped. */
export function quote (text: string): string {
  return JSON.stringify(truncate(text))
}

export function isBatchError (error: Error): error is BatchError {
  return 'code' in error && String(error.code).startsWith('FST_BATCH_')
}

export const describeFieldProblem = (name: string, field: string, problem: string): string =>
  `Call ${quote(name)}: ${quote(field)} ${problem}`
