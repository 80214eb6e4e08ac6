// Reads and writes multipart bodies (RFC 2046, section 5.1). No library reads what Google's and OData's clients send,
// which includes bare line feeds, and headers with no blank line after them.
//
// All text in this file is Latin-1, with one character for each byte, so that binary bodies pass through unchanged.

import { randomUUID } from 'node:crypto'
import type { Pieces } from '../../bytes.js'
import { malformedBatchError, quote } from '../../errors/index.js'
import { trimSpace } from '../../headers.js'
import { findParameter } from '../../media-type.js'
import type { EncodedBatch } from '../format.js'
import { toHeaderMap } from './call-headers.js'
import { detectWideEncoding } from './charset.js'

export interface Part {
  /** The part's own MIME headers, by lower-case name. */
  readonly headers: Map<string, string>
  readonly content: string
}

export interface HeaderBlock {
  readonly headers: Array<[name: string, value: string]>
  /** False if a line that is no header, or the end of the text, came in place of the blank line. */
  readonly endsWithBlankLine: boolean
  readonly rest: string
}

/** A header with its continuation lines. An indented line that starts like JSON, or a header, continues nothing. */
const HEADER_LINE = /([\w!#$%&'*+.^`|~-]+):(.*(?:\r?\n[ \t]+(?![\w-]+:[ \t]|if-[\w-]+:)[^\s{["].*)*)\r?(?:\n|$)/iy
const BLANK_LINE = /[ \t]*\r?\n/y
/** What may follow a boundary on its line. Two hyphens make it the closing boundary. */
const BOUNDARY_LINE_END = /(--)?[ \t]*\r?(?:\n|$)/y
const UTF8_BYTE_ORDER_MARK = '\xef\xbb\xbf'
/** RFC 2046 allows 70 bytes. There must be a limit, because a search may cost the boundary's length at every byte. */
const MAX_BOUNDARY_LENGTH = 256
const IDENTITY_ENCODING = /^(?:binary|[78]bit)$/i

const HTTP_PART_HEADER = /content-type[ \t]*:\s*application\/http\b/i
const REQUEST_LINE = /^[ \t]*[a-z]+[ \t].*[ \t]HTTP\/\d(?:\.\d)?[ \t]*$/im
/** With no version, only a known method and one word after it make a request line. The word is captured. */
const SHORT_REQUEST_LINE = /^[ \t]*(?:GET|HEAD|POST|PUT|PATCH|MERGE|DELETE|OPTIONS)[ \t]+(\S+)[ \t]*$/gim
/** Weaker signs of a part: any short request line, a form field's header, or some boundary and a header. */
const PART_LINE = new RegExp([
  SHORT_REQUEST_LINE.source,
  /^[ \t]*content-disposition:[ \t]*form-data/.source,
  /^[ \t]*--.*\r?\n[ \t]*content-[\w-]+:/.source
].join('|'), 'im')

function matchAt (stickyPattern: RegExp, text: string, position: number): RegExpExecArray | null {
  stickyPattern.lastIndex = position
  return stickyPattern.exec(text)
}

/** Splits the body of a batch request into the text of its parts. */
export function splitBatch (body: Buffer, contentType: string): string[] {
  const text = body.toString('latin1')
  try {
    return splitParts(text.startsWith(UTF8_BYTE_ORDER_MARK) ? text.slice(3) : text, contentType, 'The batch')
  } catch (error) {
    // No boundary can be found in either of these cases, and a message about the boundary would mislead.
    const encoding = detectWideEncoding(body)
    if (encoding !== undefined) throw malformedBatchError(`The batch is in ${encoding}. Send a multipart body as UTF-8`)
    if (text.includes('\r') && !text.includes('\n')) {
      throw malformedBatchError("The batch's lines end in CR alone. End them in CRLF or LF")
    }
    throw error
  }
}

/** Returns the text between the boundaries. `subject` names the multipart body in error messages. */
export function splitParts (body: string, contentType: string, subject: string): string[] {
  const boundary = readBoundary(contentType, subject)
  // The line feed before a boundary is part of it. One is added so that the first line can be a boundary too.
  const text = `\n${body}`
  const delimiter = `\n--${boundary}`
  const parts: string[] = []
  let partStart: number | undefined

  for (let at = text.indexOf(delimiter); at !== -1; at = text.indexOf(delimiter, at + delimiter.length)) {
    const lineEnd = matchAt(BOUNDARY_LINE_END, text, at + delimiter.length)
    if (lineEnd === null) continue
    const nextLine = lineEnd.index + lineEnd[0].length

    if (partStart === undefined) {
      assertHoldsNoPart(text.slice(0, at), boundary, `${subject} has a part before its first line`, `--${boundary}`)
    } else {
      // If the line that opened this part ended in a bare line feed, a CR before the next boundary is content.
      const usesCrLf = text[partStart - 2] === '\r' && text[at - 1] === '\r'
      parts.push(text.slice(partStart, usesCrLf ? at - 1 : at))
    }

    const isClosing = lineEnd[1] !== undefined
    if (isClosing) {
      assertHoldsNoPart(text.slice(nextLine), boundary, `${subject} has a part after its last line`, `--${boundary}--`)
      return parts
    }
    partStart = nextLine
  }
  throw missingEndError(text, `--${boundary}--`, subject)
}

/** If the closing boundary is there but shares its line, the message shows that line, whose fault may be invisible. */
function missingEndError (text: string, closingBoundary: string, subject: string): Error {
  const line = text.split(/\r?\n/).findLast((line) => line.includes(closingBoundary))
  const advice = line === undefined
    ? 'Check the boundary, and that the body is whole'
    : `It has the line ${quote(line)}. A boundary must stand alone on its line, with nothing before it`
  return malformedBatchError(`${subject} does not end with the line ${quote(closingBoundary)}. ${advice}`)
}

function readBoundary (contentType: string, subject: string): string {
  const boundary = findParameter(contentType, 'boundary')
  if (!boundary) {
    throw malformedBatchError(`${subject} has no boundary in its content-type. Send multipart/mixed; boundary=...`)
  }
  if (boundary.length > MAX_BOUNDARY_LENGTH) {
    throw malformedBatchError(`${subject} has a boundary of over ${MAX_BOUNDARY_LENGTH} bytes`)
  }
  return boundary
}

/** RFC 2046 has a reader skip the preamble and the epilogue. If either held a part, calls would vanish. */
function assertHoldsNoPart (skipped: string, boundary: string, problem: string, boundaryLine: string): void {
  const lines = skipped.split('\n').map(trimSpace).filter((line) => line !== '')
  const otherLines = lines.filter((line) => line !== `--${boundary}` && line !== `--${boundary}--`)
  // A repeated boundary with nothing around it is harmless.
  const hasBoundaryAndText = otherLines.length > 0 && otherLines.length < lines.length
  if (hasBoundaryAndText || containsHttpPart(skipped) || PART_LINE.test(skipped)) {
    throw malformedBatchError(`${problem} ${quote(boundaryLine)}. Check that content-type names the right boundary, ` +
      'that each boundary starts its line, and that only the last one ends with "--"')
  }
}

/** Whether the text has the header or the request line of an `application/http` part. */
export function containsHttpPart (text: string): boolean {
  if (HTTP_PART_HEADER.test(text) || REQUEST_LINE.test(text)) return true
  // The word must look like a URL, because a text may well have a line such as "Delete me".
  return [...text.matchAll(SHORT_REQUEST_LINE)].some(([, target]) => /^\$|\/|\w\(|\?\S/.test(target))
}

export function readPart (text: string): Part {
  const { headers, rest } = splitHeaders(skipBlankLines(text))
  return { headers: toHeaderMap(headers), content: rest }
}

/** Finds a header on a part that is meant for a request. To ignore it would run a write without its precondition. */
export function findMisplacedHeader ({ headers }: Part): string | undefined {
  return [...headers.keys()].find((name) => /^(?:if-|idempotency-key$|x-http-method|x-method-override$)/.test(name))
}

/** Whether the part's content is in base64 or quoted-printable, which no format decodes. */
export function hasTransferEncoding ({ headers }: Part): boolean {
  return !IDENTITY_ENCODING.test(headers.get('content-transfer-encoding') || 'binary')
}

/** Takes the header lines off the start of the text, up to a blank line or a line that is no header. */
export function splitHeaders (text: string): HeaderBlock {
  const headers: HeaderBlock['headers'] = []
  let position = 0
  for (let line = matchAt(HEADER_LINE, text, 0); line !== null; line = matchAt(HEADER_LINE, text, position)) {
    const [whole, name, value] = line
    headers.push([name, trimSpace(value.replace(/\r?\n/g, ''))])
    position += whole.length
  }
  const blankLine = matchAt(BLANK_LINE, text, position)?.[0] ?? ''
  return { headers, endsWithBlankLine: blankLine !== '', rest: text.slice(position + blankLine.length) }
}

/** Removes the empty lines at the start of the text, and the indentation of the first line that is not empty. */
export function skipBlankLines (text: string): string {
  return text.replace(/^[ \t\r\n]+/, '')
}

/** A boundary has 122 random bits and is drawn after the bodies are fixed, so no body can contain it. */
export function createBoundary (prefix = 'batch'): string {
  return `${prefix}_${randomUUID().replaceAll('-', '')}`
}

/** Clients compare much of a response as plain text, so the spelling and the unquoted boundary matter. */
export function joinParts (parts: readonly Pieces[], boundaryPrefix?: string): EncodedBatch {
  const boundary = createBoundary(boundaryPrefix)
  const pieces = [...parts.flatMap((part) => [`--${boundary}\r\n`, ...part, '\r\n']), `--${boundary}--\r\n`]
  return { contentType: `multipart/mixed; boundary=${boundary}`, pieces }
}
