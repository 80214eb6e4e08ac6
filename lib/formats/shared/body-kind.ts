import { isUtf8 } from 'node:buffer'
import { hasJsonBody, type CallResponse } from '../../dispatch/call-response.js'
import { isJsonType, isTextType, findParameter } from '../../media-type.js'

const LINE_FEED = 0x0a
const CARRIAGE_RETURN = 0x0d

/** A `mislabelled` body is UTF-8 text that has a JSON type but is not JSON. */
export type BodyKind = 'none' | 'json' | 'mislabelled' | 'text' | 'binary'

/** Checks the bytes as well as the type, so that nothing a route sends can break the JSON around it. */
export function classifyBody (response: CallResponse): BodyKind {
  const { contentType, body } = response
  if (body.length === 0) return 'none'
  if (isJsonType(contentType)) {
    if (hasJsonBody(response)) return 'json'
    return isUtf8(body) ? 'mislabelled' : 'binary'
  }
  const charset = findParameter(contentType, 'charset')
  const isLabelledText = charset === undefined ? isTextType(contentType) : /^(?:utf-?8|us-ascii)$/i.test(charset)
  return isLabelledText && isUtf8(body) ? 'text' : 'binary'
}

export function hasLineBreak (bytes: Buffer): boolean {
  return bytes.includes(LINE_FEED) || bytes.includes(CARRIAGE_RETURN)
}

/** Removing them is safe, because in valid JSON a line break can only be white space between tokens. */
export function withoutLineBreaks (json: Buffer): Buffer {
  if (!hasLineBreak(json)) return json
  return Buffer.from(json.toString('latin1').replace(/[\r\n]/g, ''), 'latin1')
}
