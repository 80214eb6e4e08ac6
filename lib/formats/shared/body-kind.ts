import { isUtf8 } from 'node:buffer'
import type { CallResponse } from '../../dispatch/call-response.js'
import { isJson } from '../../json/validate.js'
import { isJsonType, isTextType, findParameter } from '../../media-type.js'

const LINE_FEED = 0x0a
const CARRIAGE_RETURN = 0x0d

/** `mislabelled` is UTF-8 text that says it is JSON and is not. */
export type BodyKind = 'none' | 'json' | 'mislabelled' | 'text' | 'binary'

/** Judged on the bytes too, so that nothing a route sends can break the response around it. */
export function classifyBody ({ contentType, body }: CallResponse): BodyKind {
  if (body.length === 0) return 'none'
  if (isJsonType(contentType)) {
    if (isJson(body)) return 'json'
    return isUtf8(body) ? 'mislabelled' : 'binary'
  }
  const charset = findParameter(contentType, 'charset')
  const saysText = charset === undefined ? isTextType(contentType) : /^(?:utf-?8|us-ascii)$/i.test(charset)
  return saysText && isUtf8(body) ? 'text' : 'binary'
}

export function hasLineBreak (bytes: Buffer): boolean {
  return bytes.includes(LINE_FEED) || bytes.includes(CARRIAGE_RETURN)
}

/** In valid JSON a line break is only ever white space between tokens. */
export function withoutLineBreaks (json: Buffer): Buffer {
  if (!hasLineBreak(json)) return json
  return Buffer.from(json.toString('latin1').replace(/[\r\n]/g, ''), 'latin1')
}
