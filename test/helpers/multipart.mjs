// Writes and reads multipart batches without the plugin's own code.

import assert from 'node:assert/strict'

export const MIXED = { 'content-type': 'multipart/mixed; boundary=B' }

const writeHeaderLines = (headers) => Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`).join('')

export function httpPart (requestLine, { id, headers = {}, body = '' } = {}) {
  const partHeaders = { 'Content-Type': 'application/http', ...id !== undefined && { 'Content-ID': id } }
  return `${writeHeaderLines(partHeaders)}\r\n${requestLine}\r\n${writeHeaderLines(headers)}\r\n${body}`
}

export const writeMultipart = (parts, boundary = 'B') =>
  `${parts.map((part) => `--${boundary}\r\n${part}\r\n`).join('')}--${boundary}--\r\n`

export const writeChangeset = (parts, boundary = 'C') =>
  `Content-Type: multipart/mixed; boundary=${boundary}\r\n\r\n${writeMultipart(parts, boundary)}`

/** Returns each part of a response as `{ id, status, bytes, body }`, and a changeset as an array of them. */
export function readParts ({ statusCode, headers, rawPayload }) {
  assert.ok(statusCode < 300, String(rawPayload))
  return split(rawPayload.toString('latin1'), headers['content-type'])
}

function split (text, head) {
  const [, boundary] = /multipart\/mixed; boundary=(\w+)$/.exec(head)
  return `\r\n${text}`.split(`\r\n--${boundary}`).slice(1, -1).map((part) => {
    const [partHead, ...content] = part.split('\r\n\r\n')
    if (partHead.includes('multipart/mixed')) return split(content.join('\r\n\r\n'), partHead)
    const bytes = Buffer.from(content.slice(1).join('\r\n\r\n'), 'latin1')
    const id = /Content-ID: (.*)/.exec(partHead)?.[1]
    return { id, status: Number(content[0].slice(9, 12)), bytes, body: String(bytes) }
  })
}
