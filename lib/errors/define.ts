import { createError, type FastifyError } from '@fastify/error'

/** The facts of an error that a program may need, so that it does not have to parse the message. */
export interface ErrorFields {
  /** The name of the call at fault. */
  call?: string
  /** The field of that call. */
  field?: string
  /** The header at fault, in lower case. */
  header?: string
  /** The limit that was passed, in calls or in bytes. */
  limit?: number
  /** Whether it is certain that the request started no call. */
  outcome?: 'not-run' | 'unknown'
  /** The id of a job store that may be too young to remember a key. */
  storeId?: string
  /** The milliseconds for which that store has kept everything. */
  storeAge?: number
}

export type BatchError = FastifyError & ErrorFields & { statusCode: number }

const FIELD_NAMES = ['call', 'field', 'header', 'limit', 'outcome', 'storeId', 'storeAge'] as const
const MAX_QUOTED_LENGTH = 80
/** A longer name is left out of the fields, because errors are logged and a shortened name would be another name. */
const MAX_FIELD_LENGTH = 256

/**
 * Returns a function that creates one kind of error. `describe` and `getFields` both receive its arguments.
 * @example
 * const tooLongError = defineError('FST_BATCH_TOO_LONG', 413,
 *   (limit: number) => `The limit is ${limit}`,
 *   (limit) => ({ limit }))
 */
export function defineError<Details extends unknown[]> (
  code: string,
  statusCode: number,
  describe: (...details: Details) => string,
  getFields?: NoInfer<(...details: Details) => ErrorFields>
): (...details: Details) => BatchError {
  const DefinedError = createError(code, '%s', statusCode)
  return (...details) => {
    const error = new DefinedError(describe(...details)) as BatchError
    return getFields === undefined ? error : Object.assign(error, pickErrorFields(getFields(...details)))
  }
}

/** Copies the structured fields that an error has, for the body of a response. */
export function pickErrorFields (error: ErrorFields): ErrorFields {
  const names = FIELD_NAMES.filter((name) => error[name] !== undefined && `${error[name]}`.length <= MAX_FIELD_LENGTH)
  return Object.fromEntries(names.map((name) => [name, error[name]]))
}

/** Shortens a user's text so that it fits in a message or a log line. */
export function truncate (text: string): string {
  return text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text
}

/** Shortens a user's text, puts it in quotes and escapes its control characters. */
export function quote (text: string): string {
  return JSON.stringify(truncate(text))
}

export function isBatchError (error: Error): error is BatchError {
  return 'code' in error && String(error.code).startsWith('FST_BATCH_')
}
