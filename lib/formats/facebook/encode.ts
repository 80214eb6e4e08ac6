import { isUtf8 } from 'node:buffer'
import { listDependencyNames } from '../../batch/call.js'
import { Base64, type Pieces } from '../../bytes.js'
import { isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import { JSON_TYPE } from '../../media-type.js'
import type { EncodedBatch } from '../format.js'
import { withVendorError } from '../shared/vendor-errors.js'
import { writeValue } from '../shared/write-json.js'
import type { FacebookSpec } from './decode.js'

/** Facebook answers `null` for a call whose dependency failed, and for one that was unfinished at the deadline. */
const SHOWN_AS_NULL = new Set<string | undefined>([
  'FST_BATCH_DEPENDENCY_FAILED',
  'FST_BATCH_NOT_STARTED',
  'FST_BATCH_TIMEOUT'
])

export function encodeResponses (
  calls: readonly FacebookSpec[],
  responses: readonly CallResponse[],
  includeHeaders: boolean
): EncodedBatch {
  const dependedOn = new Set(calls.flatMap(listDependencyNames))
  const pieces: Pieces = ['[']
  for (const [index, response] of responses.entries()) {
    const { name, omitOnSuccess = dependedOn.has(name) } = calls[index]
    if (index > 0) pieces.push(',')
    if (SHOWN_AS_NULL.has(response.errorCode) || (omitOnSuccess && isSuccess(response))) pieces.push('null')
    else writeResponse(pieces, withVendorError(response), includeHeaders)
  }
  pieces.push(']')
  return { contentType: JSON_TYPE, pieces }
}

function writeResponse (pieces: Pieces, { status, headers, body }: CallResponse, includeHeaders: boolean): void {
  const isText = isUtf8(body)
  const withoutBody = JSON.stringify({
    code: status,
    headers: includeHeaders ? Object.entries(headers).map(([name, value]) => ({ name, value })) : undefined,
    // Facebook's bodies are always text, so this field for binary bodies is the plugin's own addition.
    encoding: isText ? undefined : 'base64'
  })
  const value = isText ? JSON.stringify(body.toString()) : new Base64(body)
  writeValue(pieces, `${withoutBody.slice(0, -1)},"body":`, value, '}')
}
