import type { CallSpec } from '../../batch/call.js'
import { isHeaderValue } from '../../headers.js'
import { invalidCall, malformed, quote, unsupportedMediaType } from '../../errors.js'
import { isJson } from '../../json/validate.js'
import { isJsonType, isTextType, mediaTypeOf, parameterOf } from '../../media-type.js'
import { headerMapOf } from '../shared/fields.js'
import { checkCount, type FormatSettings, type Incoming } from '../format.js'
import { queryByName, withDefaultQuery } from '../shared/urls.js'
import { skipLineBreaks, splitHeaders, splitParts, trimLineBreaks } from '../shared/multipart.js'

export interface GoogleSpec extends CallSpec {
  readonly contentId: string | undefined
}

const REQUEST_LINE = /^(\S+) +([^ \r\n]+)(?: +HTTP\/\d(?:\.\d)?)? *(?:\r?\n|$)/
const UNENCODED = /^(?:binary|[78]bit)$/i

export function decodeParts ({ contentType, body, url }: Incoming, settings: FormatSettings): GoogleSpec[] {
  if (mediaTypeOf(contentType) !== 'multipart/mixed') throw unsupportedMediaType(contentType, 'multipart/mixed')
  const boundary = parameterOf(contentType, 'boundary')
  if (!boundary) throw malformed('The content-type has no boundary. Send multipart/mixed; boundary=...')

  const parts = splitParts(body.toString('latin1'), boundary)
  checkCount(parts.length, settings)
  const batchQuery = queryByName(url)
  return parts.map((part, index) => decodePart(part, index, batchQuery))
}

function decodePart (part: string, index: number, batchQuery: Array<[string, string]>): GoogleSpec {
  const { headers, rest } = splitHeaders(skipLineBreaks(part))
  const partHeaders = headerMapOf(headers)
  const contentId = partHeaders.get('content-id')
  const name = contentId ?? `part ${index + 1}`
  if (!isHeaderValue(name)) throw invalidCall(name, 'Content-ID', 'has a control character. Remove it')
  if (mediaTypeOf(partHeaders.get('content-type') ?? '') !== 'application/http') {
    throw invalidCall(name, 'Content-Type', 'must be application/http. Put one request in each part')
  }
  if (!UNENCODED.test(partHeaders.get('content-transfer-encoding') ?? 'binary')) {
    throw invalidCall(name, 'Content-Transfer-Encoding', 'is not supported. Send the request as it is')
  }
  return { name, contentId, ...decodeRequest(skipLineBreaks(rest), name, batchQuery) }
}

function decodeRequest (request: string, name: string, batchQuery: Array<[string, string]>): Omit<CallSpec, 'name'> {
  const line = REQUEST_LINE.exec(request)
  if (line === null) {
    throw invalidCall(name, 'request line', `is ${quote(request.split(/[\r\n]/, 1)[0])}. Write it as "GET /path HTTP/1.1"`)
  }
  const [whole, method, target] = line
  const { headers: given, rest } = splitHeaders(request.slice(whole.length))
  const headers = headerMapOf(given.map(recoverIdentityHeader))
  if (headers.has('transfer-encoding')) throw invalidCall(name, 'Transfer-Encoding', 'is not supported. Send the body as it is')

  const text = bodyOf(rest, headers, name)
  const body = text === '' ? undefined : Buffer.from(text, 'latin1')
  if (body !== undefined && !headers.has('content-type') && isJson(body)) headers.set('content-type', 'application/json')
  return { method, url: withDefaultQuery(target.replace(/[\x80-\xff]/g, percentEncodeByte), batchQuery), headers, body }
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
function bodyOf (rest: string, headers: Map<string, string>, name: string): string {
  const declared = headers.get('content-length')
  if (declared === undefined) {
    const trimmed = trimLineBreaks(rest)
    const contentType = headers.get('content-type') ?? ''
    return trimmed === '' || isJsonType(contentType) || isTextType(contentType) ? trimmed : rest
  }
  const length = /^\d+$/.test(declared) ? Number(declared) : NaN
  const body = [rest, skipLineBreaks(rest)].find((text) => text.length >= length && skipLineBreaks(text.slice(length)) === '')
  if (body === undefined) {
    throw invalidCall(name, 'Content-Length', `is ${quote(declared)}, but the body has ${rest.length} bytes. Correct it, or leave it out`)
  }
  return body.slice(0, length)
}
