// One HTTP message as a part of a multipart body (RFC 9112, section 10.2). The text here is Latin-1.

import { STATUS_CODES } from 'node:http'
import type { Pieces } from '../../bytes.js'
import type { CallResponse } from '../../dispatch/call-response.js'
import { invalidCallError, quote } from '../../errors/index.js'
import { isHeaderValue, trimSpace } from '../../headers.js'
import { isJson } from '../../json/validate.js'
import { isJsonType, isTextType, parseMediaType } from '../../media-type.js'
import { toHeaderMap, settleBodyHeaders } from './fields.js'
import { skipLineBreaks, splitHeaders, trimLineBreaks } from './multipart.js'

export interface Part {
  readonly headers: Map<string, string>
  readonly content: string
}

export interface PartRequest {
  readonly method: string
  readonly target: string
  readonly headers: Map<string, string>
  readonly body: Buffer | undefined
}

const UNENCODED = /^(?:binary|[78]bit)$/i
const HTTP_VERSION = / HTTP\/\d(?:\.\d)?$/

export function readPart (text: string): Part {
  const { headers, rest } = splitHeaders(skipLineBreaks(text))
  return { headers: toHeaderMap(headers), content: rest }
}

/** It is written back into the response. */
export function contentIdIn (headers: ReadonlyMap<string, string>): string | undefined {
  const id = headers.get('content-id')
  if (id !== undefined && !isHeaderValue(id)) throw invalidCallError(id, 'Content-ID', 'has a control character. Remove it')
  return id
}

/** With `lengthIsLimit`, a body may be shorter than its `Content-Length`. */
export function readRequest (
  { headers: partHeaders, content }: Part,
  name: string,
  lengthIsLimit = false
): PartRequest {
  if (parseMediaType(partHeaders.get('content-type') ?? '') !== 'application/http') {
    throw invalidCallError(name, 'Content-Type', 'must be application/http. Put one request in each part')
  }
  if (!UNENCODED.test(partHeaders.get('content-transfer-encoding') ?? 'binary')) {
    throw invalidCallError(name, 'Content-Transfer-Encoding', 'is not supported. Send the request as it is')
  }
  const request = skipLineBreaks(content)
  const [line] = request.split('\n', 1)
  const start = readRequestLine(trimSpace(line), name)
  const { headers: given, rest } = splitHeaders(request.slice(line.length + 1))
  const headers = toHeaderMap(given.map(recoverIdentityHeader))
  if (headers.has('transfer-encoding')) {
    throw invalidCallError(name, 'Transfer-Encoding', 'is not supported. Send the body as it is')
  }

  const text = bodyOf(rest, headers, name, lengthIsLimit)
  const body = text === '' ? undefined : Buffer.from(text, 'latin1')
  if (body !== undefined && !headers.has('content-type') && isJson(body)) {
    headers.set('content-type', 'application/json')
  }
  settleBodyHeaders(headers, body)
  return { ...start, headers, body }
}

/** Clients leave the spaces in a `$filter` as they are. The version then shows where the URL ends. */
function readRequestLine (line: string, name: string): Pick<PartRequest, 'method' | 'target'> {
  const [method] = line.split(' ', 1)
  const rest = line.slice(method.length)
  const target = trimSpace(rest.replace(HTTP_VERSION, ''))
  if (target === '' || (target.includes(' ') && !HTTP_VERSION.test(rest))) {
    throw invalidCallError(name, 'request line', `is ${quote(line)}. Write it as "GET /path HTTP/1.1"`)
  }
  return { method, target: target.replace(/[ \x80-\xff]/g, percentEncodeByte) }
}

const percentEncodeByte = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`

/**
 * One client writes a `Headers` object as `0: name,value`, HTML-escaped. Such lines are left out like any foreign
 * header, but the core has to see those that say who is calling.
 */
function recoverIdentityHeader ([name, value]: [string, string]): [string, string] {
  const pair = /^\d+$/.test(name) ? /^(authorization|cookie),(.*)/.exec(value) : null
  return pair === null ? [name, value] : [pair[1], pair[2].replaceAll('&#x3D;', '=')]
}

/** Clients put stray blank lines around bodies. A `Content-Length` or a binary type says that line breaks count. */
function bodyOf (rest: string, headers: Map<string, string>, name: string, lengthIsLimit: boolean): string {
  const trimmed = trimLineBreaks(rest)
  const contentType = headers.get('content-type') ?? ''
  const delimited = trimmed === '' || isJsonType(contentType) || isTextType(contentType) ? trimmed : rest
  const declared = headers.get('content-length')
  if (declared === undefined) return delimited

  const length = /^\d+$/.test(declared) ? Number(declared) : NaN
  const fits = (text: string): boolean => text.length >= length && skipLineBreaks(text.slice(length)) === ''
  const exact = [rest, skipLineBreaks(rest)].find(fits)
  if (exact !== undefined) return exact.slice(0, length)
  const countsCharacters = length === Buffer.from(trimmed, 'latin1').toString().length
  if (countsCharacters || (lengthIsLimit && length > rest.length)) return delimited
  throw invalidCallError(name, 'Content-Length',
    `is ${quote(declared)}, but the body has ${rest.length} bytes. Correct it, or leave it out`)
}

type Lines = Record<string, string | undefined>

/** Always with a length: some clients cannot read a response that has no header. */
export function writeResponse ({ status, headers, body }: CallResponse, partHeaders: Lines, innerHeaders?: Lines): Pieces {
  const own = { ...headers, 'content-length': headers['content-length'] ?? String(body.length) }
  const head = [
    ...linesOf({ 'Content-Type': 'application/http', ...partHeaders }),
    '',
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}`,
    ...linesOf({ ...innerHeaders }),
    ...Object.entries(own).map(([name, value]) => `${capitalise(name)}: ${value}`)
  ]
  return [Buffer.from(`${head.join('\r\n')}\r\n\r\n`, 'latin1'), body]
}

const linesOf = (headers: Lines): string[] =>
  Object.entries(headers).filter(([, value]) => value !== undefined).map(([name, value]) => `${name}: ${value}`)

const capitalise = (name: string): string => name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
