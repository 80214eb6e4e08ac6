import type { CallResponse } from '../../dispatch/call-response.js'
import type { EncodedBatch } from '../format.js'
import { joinParts } from '../shared/multipart.js'
import { withVendorError } from '../shared/vendor-errors.js'
import { writeResponsePart } from '../shared/write-http-part.js'
import type { GoogleSpec } from './decode.js'

export function encodeParts (calls: readonly GoogleSpec[], responses: readonly CallResponse[]): EncodedBatch {
  return joinParts(responses.map((response, index) => {
    // The id `<x>` comes back as `<response-x>`, and `x` as `response-x`.
    const contentId = calls[index].contentId?.replace(/^<?/, '$&response-')
    return writeResponsePart(withVendorError(response), { 'Content-ID': contentId })
  }))
}
