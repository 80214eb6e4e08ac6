import { isUtf8 } from 'node:buffer'
import { listDependencyNames } from '../../batch/call.js'
import { Base64, type Pieces } from '../../bytes.js'
import { isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import { JSON_TYPE } from '../../media-type.js'
import type { EncodedBatch } from '../format.js'
import { writeValue } from '../shared/write-json.js'
import type { FacebookSpec } from './decode.js'

/** The child of a failed call, and a call that was unfinished at the deadline. */
const SHOWN_AS_NULL = new Set<string | undefined>([
  'FST_BATCH_DEPENDENCY_FAILED',
  'FST_BATCH_NOT_STARTED',
  'FST_BATCH_TIMEOUT'
])

export function encodeResponses (
  calls: readonly FacebookSpec[],
  results: readonly CallResponse[],
  includeHeaders: boolean
): EncodedBatch {
  const dependedOn = new Set(calls.flatMap(listDependencyNames))
  const pieces: Pieces = ['[']
  for (const [index, result] of results.entries()) {
    const { name, omitOnSuccess = dependedOn.has(name) } = calls[index]
    if (index > 0) pieces.push(',')
    if (SHOWN_AS_NULL.has(result.errorCode) || (omitOnSuccess && isSuccess(result))) pieces.push('null')
    else writeResponse(pieces, result, includeHeaders)
  }
  pieces.push(']')
  return { contentType: JSON_TYPE, pieces }
}

function writeResponse (pieces: Pieces, { status, headers, body }: CallResponse, includeHeaders: boolean): void {
  const isText = isUtf8(body)
  const head = JSON.stringify({
    code: status,
    headers: includeHeaders ? Object.entries(headers).map(([name, value]) => ({ name, value })) : undefined,
    // The format has only strings, so bytes that are no text get a field that it does not know.
    encoding: isText ? undefined : 'base64'
  })
  writeValue(pieces, `${head.slice(0, -1)},"body":`, isText ? JSON.stringify(body.toString()) : new Base64(body), '}')
}
