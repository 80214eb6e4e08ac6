import type { IncomingHttpHeaders } from 'node:http'
import { HOP_BY_HOP, type HeaderMap } from '../headers.js'

const ABOUT_THE_MESSAGE = /^(?::|content-|if-|(?:range|accept-encoding|expect|idempotency-key)$)/
const ASKS_FOR_BATCH_FRAMING = /application\/x-ndjson|multipart\//i

/** The batch request's headers, less those that describe the batch message itself. */
export function inheritedHeaders (batchHeaders: IncomingHttpHeaders): HeaderMap {
  const inherited: HeaderMap = {}
  for (const name of Object.keys(batchHeaders)) {
    const value = batchHeaders[name]
    if (value === undefined || HOP_BY_HOP.has(name) || ABOUT_THE_MESSAGE.test(name)) continue
    if (name === 'accept' && ASKS_FOR_BATCH_FRAMING.test(String(value))) continue
    inherited[name] = String(value)
  }
  const authority = batchHeaders[':authority']
  if (authority !== undefined) inherited.host ??= String(authority)
  return inherited
}
