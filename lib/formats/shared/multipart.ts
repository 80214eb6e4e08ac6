// No library reads what Google's and OData's clients send: bare line feeds, and headers with no blank line after them.
// The text here is Latin-1, one character a byte, so bodies survive it.

import { randomUUID } from 'node:crypto'
import type { Pieces } from '../../bytes.js'
import { malformedBatchError, quote } from '../../errors/index.js'
import { trimSpace } from '../../headers.js'
import { findParameter } from '../../media-type.js'
import type { EncodedBatch } from '../format.js'

const HEADER_LINE = /([\w!#$%&'*+.^`|~-]+):(.*(?:\r?\n[ \t]+[^\s{["].*)*)\r?(?:\n|$)/y
const LINE_BREAK = /\r?\n/y
/** What may follow a boundary on its line (RFC 2046, section 5.1.1). */
const DELIMITER_END = /(--)?[ \t]*\r?(?:\n|$)/y
const BYTE_ORDER_MARK = '\xef\xbb\xbf'
/** RFC 2046 allows 70. A search may cost its length at every byte. */
const LONGEST_BOUNDARY = 256

function matchAt (pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at
  return pattern.exec(text)
}

/** The parts between the boundaries, without preamble and epilogue. */
export function splitParts (body: string, contentType: string, whole = 'The batch'): string[] {
  const boundary = findParameter(contentType, 'boundary')
  if (!boundary) throw malformedBatchError(`${whole} has no boundary in its content-type. Send multipart/mixed; boundary=...`)
  if (boundary.length > LONGEST_BOUNDARY) throw malformedBatchError(`${whole} has a boundary of over ${LONGEST_BOUNDARY} bytes`)
  const text = `\n${body.startsWith(BYTE_ORDER_MARK) ? body.slice(BYTE_ORDER_MARK.length) : body}`
  const delimiter = `\n--${boundary}`
  const parts: string[] = []
  let start: number | undefined
  for (let at = text.indexOf(delimiter); at !== -1; at = text.indexOf(delimiter, at + delimiter.length)) {
    const ending = matchAt(DELIMITER_END, text, at + delimiter.length)
    if (ending === null) continue
    // The line break before a boundary belongs to it. A client that writes bare line feeds has put no CR there.
    if (start !== undefined) {
      parts.push(text.slice(start, text[at - 1] === '\r' && text[start - 2] === '\r' ? at - 1 : at))
    }
    if (ending[1] !== undefined) return parts
    start = DELIMITER_END.lastIndex
  }
  throw malformedBatchError(`${whole} does not end with the line ${quote(`--${boundary}--`)}. ` +
    'Check the boundary, and that the body is whole')
}

/** Takes header lines off the start of the text, up to a blank line or one that is no header. */
export function splitHeaders (text: string): { headers: Array<[string, string]>, rest: string } {
  const headers: Array<[string, string]> = []
  let at = 0
  for (let line = matchAt(HEADER_LINE, text, at); line !== null; line = matchAt(HEADER_LINE, text, at)) {
    headers.push([line[1], trimSpace(line[2].replace(/\r?\n/g, ''))])
    at += line[0].length
  }
  return { headers, rest: text.slice(at + (matchAt(LINE_BREAK, text, at)?.[0].length ?? 0)) }
}

export function trimLineBreaks (text: string): string {
  let end = text.length
  while (text[end - 1] === '\n' || text[end - 1] === '\r') end--
  return skipLineBreaks(text.slice(0, end))
}

export function skipLineBreaks (text: string): string {
  return text.replace(/^[\r\n]+/, '')
}

/** Drawn after the bodies are fixed, from 122 random bits, so no body holds it by chance or by design. */
export function newBoundary (prefix = 'batch'): string {
  return `${prefix}_${randomUUID().replaceAll('-', '')}`
}

/** Clients compare much of this as plain text, so the spelling and the unquoted boundary matter. */
export function joinParts (parts: readonly Pieces[], prefix?: string): EncodedBatch {
  const boundary = newBoundary(prefix)
  const pieces = [...parts.flatMap((part) => [`--${boundary}\r\n`, ...part, '\r\n']), `--${boundary}--\r\n`]
  return { contentType: `multipart/mixed; boundary=${boundary}`, pieces }
}
