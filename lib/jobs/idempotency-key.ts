// The IETF draft writes an Idempotency-Key as a quoted string, and most clients send it bare. Both spellings are one
// key, and its job is stored under the bare one. Version 0.1 stored a job under whichever spelling it was sent.

import { malformedBatchError } from '../errors/index.js'

export interface IdempotencyKey {
  readonly bare: string
  readonly quoted: string
  readonly wasSentQuoted: boolean
}

const MAX_KEY_LENGTH = 255
/** This is a string as RFC 8941 defines it, in which only a quote and a backslash are escaped. */
const QUOTED_STRING = /^"((?:[^"\\]|\\["\\])+)"$/

export function parseIdempotencyKey (header: string): IdempotencyKey {
  const unquoted = QUOTED_STRING.exec(header)?.[1].replace(/\\(.)/g, '$1')
  const bare = unquoted ?? header
  if (bare === '' || bare.length > MAX_KEY_LENGTH) {
    throw malformedBatchError(
      `The Idempotency-Key must have 1 to ${MAX_KEY_LENGTH} characters. Send a random one, such as a UUID`)
  }
  return { bare, quoted: `"${bare.replace(/["\\]/g, '\\$&')}"`, wasSentQuoted: unquoted !== undefined }
}
