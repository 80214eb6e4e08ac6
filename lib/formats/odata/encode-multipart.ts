import type { Pieces } from '../../bytes.js'
import { isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import type { DecodedBatch, EncodedBatch } from '../format.js'
import { classifyBody, hasLineBreak, withoutLineBreaks } from '../shared/body-kind.js'
import { writeResponse } from '../shared/http-part.js'
import { joinParts } from '../shared/multipart.js'
import type { PartSpec, Section } from './decode-multipart.js'

interface Answered {
  readonly spec: PartSpec
  readonly result: CallResponse
}

/** Mirrors the request's nesting, up to the part at which the batch stopped. */
export function encodeSections (
  sections: ReadonlyArray<Section<PartSpec>>,
  results: readonly CallResponse[],
  stopsBatch: Required<DecodedBatch>['stopsBatch']
): EncodedBatch {
  const parts: Pieces[] = []
  let next = 0
  for (const { isChangeset, members } of sections) {
    const answered = members.map((spec) => ({ spec, result: results[next++] }))
    parts.push(isChangeset ? writeChangeset(answered) : writePart(answered[0]))
    if (answered.some(({ result }) => stopsBatch(result))) break
  }
  return joinParts(parts, 'batchresponse')
}

/** A failed one is a single part, with the error that made it fail. */
function writeChangeset (answered: Answered[]): Pieces {
  const failed = answered.filter(({ result }) => !isSuccess(result))
  const culprit = failed.find(({ result }) => result.errorCode !== 'FST_BATCH_ROLLED_BACK') ?? failed[0]
  if (culprit !== undefined) return writePart(culprit)
  const { contentType, pieces } = joinParts(answered.map(writePart), 'changesetresponse')
  return [`Content-Type: ${contentType}\r\n\r\n`, ...pieces]
}

function writePart ({ spec, result }: Answered): Pieces {
  // SAP's client takes the last line for the whole body.
  const body = hasLineBreak(result.body) && classifyBody(result) === 'json' ? withoutLineBreaks(result.body) : result.body
  const partHeaders = { 'Content-Transfer-Encoding': 'binary', 'Content-ID': spec.contentId }
  return writeResponse({ ...result, body }, partHeaders, { 'Content-ID': spec.innerContentId })
}
