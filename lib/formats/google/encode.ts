import { STATUS_CODES } from 'node:http'
import type { Call } from '../../batch/call.js'
import type { Pieces } from '../../bytes.js'
import { newBoundary } from '../shared/multipart.js'
import type { Encoded } from '../format.js'
import type { GoogleSpec } from './decode.js'

/** Clients compare much of this as plain text, so the spelling and the unquoted boundary matter. */
export function encodeParts (calls: ReadonlyArray<Call<GoogleSpec>>): Encoded {
  const boundary = newBoundary()
  const parts = calls.flatMap(({ spec: { contentId }, result: { status, headers, body } }): Pieces => {
    const length = body.length === 0 ? {} : { 'content-length': body.length }
    const head = [
      `--${boundary}`,
      'Content-Type: application/http',
      ...contentId === undefined ? [] : [`Content-ID: ${contentId.replace(/^<?/, '$&response-')}`],
      '',
      `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}`,
      ...Object.entries({ ...headers, ...length }).map(([name, value]) => `${capitalise(name)}: ${value}`),
      '',
      ''
    ]
    return [Buffer.from(head.join('\r\n'), 'latin1'), body, '\r\n']
  })
  return { contentType: `multipart/mixed; boundary=${boundary}`, pieces: [...parts, `--${boundary}--\r\n`] }
}

const capitalise = (name: string): string => name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
