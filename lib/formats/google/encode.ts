import type { CallResponse } from '../../dispatch/call-response.js'
import type { EncodedBatch } from '../format.js'
import { writeResponse } from '../shared/http-part.js'
import { joinParts } from '../shared/multipart.js'
import type { GoogleSpec } from './decode.js'

export function encodeParts (calls: readonly GoogleSpec[], results: readonly CallResponse[]): EncodedBatch {
  return joinParts(results.map((result, index) =>
    writeResponse(result, { 'Content-ID': calls[index].contentId?.replace(/^<?/, '$&response-') })))
}
