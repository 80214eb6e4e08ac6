import { STATUS_CODES } from 'node:http'
import type { Pieces } from '../../bytes.js'
import type { CallResponse } from '../../dispatch/call-response.js'

/** A header whose value is `undefined` is not written. */
type OptionalHeaders = Record<string, string | undefined>

/** Writes a response as an `application/http` part. `partHeaders` go on the part, and `extraHeaders` inside it. */
export function writeResponsePart (
  { status, headers, body }: CallResponse,
  partHeaders: OptionalHeaders,
  extraHeaders: OptionalHeaders = {}
): Pieces {
  // The length is always written, because some clients cannot read a response that has no header.
  const responseHeaders = { ...headers, 'content-length': headers['content-length'] ?? String(body.length) }
  const head = [
    ...formatHeaderLines({ 'Content-Type': 'application/http', ...partHeaders }),
    '',
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}`,
    ...formatHeaderLines(extraHeaders),
    ...Object.entries(responseHeaders).map(([name, value]) => `${capitalise(name)}: ${value}`)
  ]
  return [Buffer.from(`${head.join('\r\n')}\r\n\r\n`, 'latin1'), body]
}

const formatHeaderLines = (headers: OptionalHeaders): string[] =>
  Object.entries(headers).filter(([, value]) => value !== undefined).map(([name, value]) => `${name}: ${value}`)

const capitalise = (name: string): string => name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
