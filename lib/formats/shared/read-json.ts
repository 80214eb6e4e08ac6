import { malformedBatchError } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'
import { isJson } from '../../json/validate.js'
import { convertToUtf8 } from './charset.js'

/** Deeper values overflow the stack of much code that a route would run on them, `JSON.stringify` included. */
const MAX_DEPTH = 1000

/** Reads a batch's JSON, in the encoding that its byte-order mark or `charset` names. */
export function readJson (bytes: Buffer, contentType = ''): JsonNode {
  const json = convertToUtf8(bytes, contentType)
  if (isJson(json, MAX_DEPTH)) return JsonNode.fromBytes(json)
  try {
    // `isJson` gives no reason, and `JSON.parse` names the position.
    JSON.parse(json.toString())
  } catch (error) {
    throw malformedBatchError(`The batch is not valid JSON: ${(error as Error).message}`)
  }
  throw malformedBatchError(`The batch is nested more than ${MAX_DEPTH} levels deep. Flatten it`)
}
