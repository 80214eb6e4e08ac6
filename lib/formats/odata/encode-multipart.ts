import type { Pieces } from '../../bytes.js'
import { isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import type { DecodedBatch, EncodedBatch } from '../format.js'
import { classifyBody, hasLineBreak, withoutLineBreaks } from '../shared/body-kind.js'
import { joinParts } from '../shared/multipart.js'
import { withVendorError } from '../shared/vendor-errors.js'
import { writeResponsePart } from '../shared/write-http-part.js'
import type { PartSpec, Section } from './decode-multipart.js'

interface AnsweredCall {
  readonly call: PartSpec
  readonly response: CallResponse
}

/** The response has the same nesting as the request, and ends with the part at which the batch stopped. */
export function encodeSections (
  sections: ReadonlyArray<Section<PartSpec>>,
  responses: readonly CallResponse[],
  stopsBatch: Required<DecodedBatch>['stopsBatch']
): EncodedBatch {
  const parts: Pieces[] = []
  let nextIndex = 0
  for (const { isChangeset, members } of sections) {
    const answered = members.map((call) => ({ call, response: withVendorError(responses[nextIndex++]) }))
    parts.push(isChangeset ? writeChangeset(answered) : writePart(answered[0]))
    if (answered.some(({ response }) => stopsBatch(response))) break
  }
  return joinParts(parts, 'batchresponse')
}

/** A changeset that failed is written as a single part, with the error that made it fail. */
function writeChangeset (answered: AnsweredCall[]): Pieces {
  const failed = answered.filter(({ response }) => !isSuccess(response))
  const cause = failed.find(({ response }) => response.errorCode !== 'FST_BATCH_ROLLED_BACK') ?? failed[0]
  if (cause !== undefined) return writePart(cause)
  const { contentType, pieces } = joinParts(answered.map(writePart), 'changesetresponse')
  return [`Content-Type: ${contentType}\r\n\r\n`, ...pieces]
}

function writePart ({ call, response }: AnsweredCall): Pieces {
  // SAP's client takes the last line of a part for the whole body, so JSON must be on one line.
  const isMultilineJson = hasLineBreak(response.body) && classifyBody(response) === 'json'
  const body = isMultilineJson ? withoutLineBreaks(response.body) : response.body
  const partHeaders = { 'Content-Transfer-Encoding': 'binary', 'Content-ID': call.contentId }
  return writeResponsePart({ ...response, body }, partHeaders, { 'Content-ID': call.innerContentId })
}
