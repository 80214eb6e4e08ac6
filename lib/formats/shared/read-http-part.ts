// Reads the HTTP request in an `application/http` part (RFC 9112, section 10.2). All text in this file is Latin-1.
//
// Real clients bend the syntax, so the reader is lenient wherever the meaning is clear. It refuses a part in which
// leniency would turn a header, or the next part, into a body.

import { isRead } from '../../batch/plan/request.js'
import { invalidCallError, quote } from '../../errors/index.js'
import { isHeaderValue, trimSpace } from '../../headers.js'
import { isJson } from '../../json/validate.js'
import { isJsonType, isTextType, parseMediaType } from '../../media-type.js'
import { removeStaleBodyHeaders, toHeaderMap } from './call-headers.js'
import {
  containsHttpPart, findMisplacedHeader, hasTransferEncoding, skipBlankLines, splitHeaders, type HeaderBlock, type Part
} from './multipart.js'

export interface PartRequest {
  readonly method: string
  /** The URL as the request line has it, which may be relative or absolute. */
  readonly target: string
  readonly headers: Map<string, string>
  readonly body: Buffer | undefined
}

export interface ReadOptions {
  /** The call's name, for error messages. */
  readonly name: string
  /** Whether `Content-Length` may be larger than the body. */
  readonly allowsExcessLength?: boolean
}

const HTTP_VERSION = /[ \t]HTTP\/\d(?:\.\d)?$/i
/** The headers that a call commonly sets, and that a text is unlikely to start with. */
const COMMON_HEADER = /^(?:(?:if|content|odata)-[\w-]+|accept[\w-]*|prefer|authorization|idempotency-key)$/i
const HTML_ENTITIES: Record<string, string> = {
  '&amp;': '&', '&lt;': '<', '&gt;': '>', '&quot;': '"', '&#x27;': "'", '&#x60;': '`', '&#x3D;': '='
}
const HTML_ENTITY = new RegExp(Object.keys(HTML_ENTITIES).join('|'), 'g')

/** The id is written back into the response, so it must be a valid header value. */
export function readContentId (headers: ReadonlyMap<string, string>): string | undefined {
  const id = headers.get('content-id')
  if (id !== undefined && !isHeaderValue(id)) {
    throw invalidCallError(id, 'Content-ID', 'has a control character. Remove it')
  }
  return id
}

export function readRequest (part: Part, options: ReadOptions): PartRequest {
  const { name } = options
  if (parseMediaType(part.headers.get('content-type') ?? '') !== 'application/http') {
    throw invalidCallError(name, 'Content-Type', 'must be application/http. Put one request in each part')
  }
  if (hasTransferEncoding(part)) {
    throw invalidCallError(name, 'Content-Transfer-Encoding', 'is not supported. Send the request as it is')
  }

  const misplaced = findMisplacedHeader(part)
  if (misplaced !== undefined) {
    throw invalidCallError(name, 'headers', `has ${quote(misplaced)} before the request line. Move it after that line`)
  }

  const request = skipBlankLines(part.content)
  const [firstLine] = request.split('\n', 1)
  const { method, target } = parseRequestLine(trimSpace(firstLine), name)
  const afterFirstLine = request.slice(firstLine.length + 1)
  const block = splitHeaders(afterFirstLine)
  const headers = collectHeaders(block.headers)
  if (headers.has('transfer-encoding')) {
    throw invalidCallError(name, 'Transfer-Encoding', 'is not supported. Send the body as it is')
  }

  let text = cutAtContentLength(block.rest, headers)
  if (text === undefined) {
    assertNoPartSwallowed(afterFirstLine, block.rest, name)
    text = trimBody(block.rest, method, headers)
    assertNoHeaderSwallowed(text, block, headers, name)
    if (text === '' && !isRead(method)) assertNoTextSwallowed(block, headers, name)
    checkInexactLength(block.rest, headers, options)
  }

  if (text !== '' && isRead(method)) {
    throw invalidCallError(name, 'body', `cannot go with ${method}. Remove it, or correct the request line`)
  }
  const body = text === '' ? undefined : Buffer.from(text, 'latin1')
  if (body !== undefined && !headers.has('content-type') && isJson(body)) {
    headers.set('content-type', 'application/json')
  }
  removeStaleBodyHeaders(headers, body)
  return { method, target, headers, body }
}

/** Clients leave the spaces in a `$filter` unencoded. The HTTP version then shows where the URL ends. */
function parseRequestLine (line: string, name: string): Pick<PartRequest, 'method' | 'target'> {
  const [method] = line.split(/[ \t]/, 1)
  const afterMethod = line.slice(method.length)
  const target = trimSpace(afterMethod.replace(HTTP_VERSION, ''))
  // Without a version after it, a space in the URL is ambiguous, and a version at its end has lost its space.
  const isUnclear = !HTTP_VERSION.test(afterMethod) && / |HTTP\/\d\.\d$/i.test(target)
  if (!/^[a-z-]+$/i.test(method) || target === '' || isUnclear) {
    throw invalidCallError(name, 'request line', `is ${quote(line)}. Write it as "GET /path HTTP/1.1"`)
  }
  return { method, target: target.replace(/[ \x80-\xff]/g, percentEncodeByte) }
}

const percentEncodeByte = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`

/** @jrmdayn/googleapis-batcher writes the entries of a `Headers` object as `0: name,value`, HTML-escaped. */
function collectHeaders (lines: HeaderBlock['headers']): Map<string, string> {
  const plainNames = new Set(lines.map(([name]) => name.toLowerCase()))
  return toHeaderMap(lines.flatMap(([name, value]): HeaderBlock['headers'] => {
    const entry = /^\d+$/.test(name) ? /^([\w-]+),(.*)/.exec(value) : null
    if (entry === null) return [[name, value]]
    const [, entryName, escapedValue] = entry
    // That client describes a body with plain header lines too, and two values would be joined.
    if (entryName.startsWith('content-') && plainNames.has(entryName)) return []
    return [[entryName, escapedValue.replace(HTML_ENTITY, (entity) => HTML_ENTITIES[entity])]]
  }))
}

function parseContentLength (headers: Map<string, string>): number {
  const declared = headers.get('content-length') ?? ''
  return /^\d+$/.test(declared) ? Number(declared) : NaN
}

/** Returns the body if `Content-Length` measures it exactly, apart from stray blank lines around it. */
function cutAtContentLength (rest: string, headers: Map<string, string>): string | undefined {
  const length = parseContentLength(headers)
  const hasInsignificantSpaces = length === 0 || isJsonType(headers.get('content-type') ?? '')
  const isExact = (text: string): boolean => {
    const excess = text.slice(length)
    const cutsLineOfText = !hasInsignificantSpaces && /^[ \t]/.test(excess)
    return text.length >= length && isBlank(excess) && !cutsLineOfText
  }
  const afterBlankLines = rest.replace(/^[ \t\r\n]*\n/, '')
  return [rest, skipLineBreaks(rest), afterBlankLines].find(isExact)?.slice(0, length)
}

/** Clients put stray blank lines around a body. They count only in a binary body, or as the spaces of a text. */
function trimBody (rest: string, method: string, headers: Map<string, string>): string {
  const contentType = headers.get('content-type') ?? ''
  const isJsonBody = isJsonType(contentType)
  if (isBlank(rest) && (contentType === '' || isJsonBody || isRead(method))) return ''
  const trimmed = trimLineBreaks(rest)
  return trimmed === '' || isJsonBody || isTextType(contentType) ? trimmed : rest
}

/** Accepts a length that counts characters instead of bytes, or a generous one where that is allowed. */
function checkInexactLength (rest: string, headers: Map<string, string>, options: ReadOptions): void {
  const declared = headers.get('content-length')
  if (declared === undefined) return
  const length = parseContentLength(headers)
  const characters = Buffer.from(trimLineBreaks(rest), 'latin1').toString().length
  if (length === characters || (options.allowsExcessLength === true && length > rest.length)) return
  throw invalidCallError(options.name, 'Content-Length',
    `is ${quote(declared)}, but the body has ${rest.length} bytes. Correct it, or leave it out`)
}

/** If the boundary after this request is missing or mistyped, the next part reads as its headers or its body. */
function assertNoPartSwallowed (headersAndBody: string, body: string, name: string): void {
  if (!containsHttpPart(headersAndBody)) return
  const headers = headersAndBody.slice(0, headersAndBody.length - body.length)
  // A string in a JSON body may mention the header, and a part could not be valid JSON.
  if (!containsHttpPart(headers) && isJson(Buffer.from(body, 'latin1'))) return
  throw invalidCallError(name, 'body', 'holds another part. Check the boundary line before that part. ' +
    'If it really is the body, send its exact Content-Length')
}

/** A mistyped header, or a blank line that comes too early, would turn the remaining headers into the body. */
function assertNoHeaderSwallowed (body: string, block: HeaderBlock, headers: Map<string, string>, name: string): void {
  if (isBlank(body) || /^\s*[{["<]/.test(body)) return
  const contentType = headers.get('content-type')
  const [line] = body.split(/\r?\n/, 1)

  if (block.endsWithBlankLine) {
    const headerName = /^\s*([\w-]+)[ \t]*:/.exec(body)?.[1]
    // An email or an HTTP message starts with headers of its own.
    if (headerName === undefined || /^message\//i.test(contentType ?? '')) return
    if (contentType !== undefined && !COMMON_HEADER.test(headerName)) return
    throw invalidCallError(name, 'body', `starts with ${quote(line)}, which looks like a header. ` +
      'Remove the blank line before it. If it really is the body, send its exact Content-Length')
  }

  const isOneLineOfText = contentType !== undefined && !/[:\n]/.test(body) && !/^\s*if-/i.test(body)
  if (isOneLineOfText) return
  throw invalidCallError(name, 'headers', `has the line ${quote(line)}. Write it as "Name: value", ` +
    'with no space before the name or the colon, or put a blank line before the body')
}

/** With no blank line before it, a text such as "Note: buy milk" would read as a header, and be dropped. */
function assertNoTextSwallowed (block: HeaderBlock, headers: Map<string, string>, name: string): void {
  if (block.endsWithBlankLine || !/^text\//i.test(headers.get('content-type') ?? '')) return
  const [lastName] = block.headers[block.headers.length - 1]
  if (COMMON_HEADER.test(lastName) || /^\d+$/.test(lastName)) return
  throw invalidCallError(name, 'headers', `ends with ${quote(lastName)}, which may be the start of a text. ` +
    'Put a blank line before the body, or send "Content-Length: 0"')
}

const isBlank = (text: string): boolean => skipBlankLines(text) === ''

const skipLineBreaks = (text: string): string => text.replace(/^[\r\n]+/, '')

function trimLineBreaks (text: string): string {
  // A pattern anchored at the end would take quadratic time on a long run of line breaks.
  let end = text.length
  while (text[end - 1] === '\n' || text[end - 1] === '\r') end--
  return skipLineBreaks(text.slice(0, end))
}
