import { isUtf8 } from 'node:buffer'
import { malformedBatchError, quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'
import { isJson } from '../../json/validate.js'
import { findParameter } from '../../media-type.js'

/** Deeper values overflow the stack of much code that a route would run on them, `JSON.stringify` included. */
const MAX_DEPTH = 1000

const BYTE_ORDER_MARKS = [
  ['fffe0000', 'utf-32'],
  ['0000feff', 'utf-32'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be']
]

/** Reads a batch's JSON, in the encoding that its byte-order mark or `charset` names. */
export function readJson (bytes: Buffer, contentType = ''): JsonNode {
  const json = toUtf8(bytes, contentType)
  if (isJson(json, MAX_DEPTH)) return JsonNode.fromBytes(json)
  try {
    JSON.parse(json.toString())
  } catch (error) {
    throw malformedBatchError(`The batch is not valid JSON: ${(error as Error).message}`)
  }
  throw malformedBatchError(`The batch is nested more than ${MAX_DEPTH} levels deep. Flatten it`)
}

function toUtf8 (bytes: Buffer, contentType: string): Buffer {
  const start = bytes.toString('hex', 0, 4)
  const marked = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1]
  const encoding = marked ?? findParameter(contentType, 'charset')?.toLowerCase() ?? 'utf-8'

  if (marked === undefined && encoding === 'utf-8') {
    // JSON starts with an ASCII character, and in UTF-16 half of that is zero.
    const looksLikeUtf16 = bytes[0] === 0 || bytes[1] === 0
    if (!looksLikeUtf16 && isUtf8(bytes)) return bytes
    const guess = looksLikeUtf16 ? 'UTF-16' : 'Latin-1'
    throw malformedBatchError(`The batch is not UTF-8 (it may be ${guess}). Send UTF-8, or name the charset in content-type`)
  }
  try {
    return Buffer.from(new TextDecoder(encoding, { fatal: true }).decode(bytes))
  } catch {
    throw malformedBatchError(`The batch cannot be read in the encoding ${quote(encoding)}. Send UTF-8`)
  }
}
