import { STATUS_CODES } from 'node:http'
import type { Pieces } from '../../bytes.js'
import type { Result } from '../../dispatch/result.js'
import { newBoundary } from '../shared/multipart.js'
import type { Encoded } from '../format.js'
import type { GoogleSpec } from './decode.js'

/** Clients compare much of this as plain text, so the spelling and the unquoted boundary matter. */
export function encodeParts (calls: readonly GoogleSpec[], results: readonly Result[]): Encoded {
  const boundary = newBoundary()
  const parts = results.flatMap(({ status, headers, body }, index): Pieces => {
    const { contentId } = calls[index]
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
