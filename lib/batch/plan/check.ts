import { totalByteLength, joinBytes, EMPTY_BUFFER, type Pieces } from '../../bytes.js'
import { quote, tooLargeError } from '../../errors/index.js'
import { listReferences, type Call, type CallSpec } from '../call.js'
import type { BatchContext } from '../context.js'
import { orderCalls } from './order.js'
import { checkRequest, type CheckedRequest, type FilledCall, type RequestRules } from './request.js'
import { isReference, type Reference, type Template } from '../references/template.js'

export type Resolve = (reference: Reference) => string | Buffer

/** Checks the whole batch, so that a mistake anywhere is found before anything runs. */
export function checkCalls (specs: readonly CallSpec[], rules: RequestRules): Call[] {
  return orderCalls(specs.map((spec) => {
    const isWhole = listReferences(spec).length === 0 && !Array.isArray(spec.body)
    // Gaps get stand-ins, and a body with gaps is only measured: many calls may attach the same large file.
    const request = checkRequest(fill(spec, rules, standIn, () => EMPTY_BUFFER), rules)
    return { spec, request: isWhole ? request : undefined }
  }))
}

/** Fills a call's gaps, and checks it again. */
export function finishRequest (spec: CallSpec, resolve: Resolve, context: BatchContext): CheckedRequest {
  if (Array.isArray(spec.body)) context.work.visit(spec.body.length)
  const filled = fill(spec, context, resolve, (pieces) => {
    context.work.copy(totalByteLength(pieces))
    return joinBytes(pieces)
  })
  return checkRequest(filled, context)
}

const standIn: Resolve = (reference) => reference.as === 'location' ? '/x' : 'x'

function fill (
  spec: CallSpec,
  { bodyLimit }: RequestRules,
  resolve: Resolve,
  join: (pieces: Pieces) => Buffer
): FilledCall {
  let size = 0
  const piecesOf = (template: Template): Array<string | Buffer> => template.map((part) => {
    const piece = isReference(part) ? resolve(part) : part
    // Counted as it grows: a short call can refer to a large value many times.
    size += Buffer.byteLength(piece)
    if (size > bodyLimit) throw tooLargeError(`Call ${quote(spec.name)}`, bodyLimit)
    return piece
  })
  const textOf = (field: string | Template): string => typeof field === 'string' ? field : piecesOf(field).join('')

  return {
    name: spec.name,
    method: spec.method,
    url: textOf(spec.url),
    headers: spec.headers && new Map(Array.from(spec.headers, ([name, value]) => [name, textOf(value)])),
    body: spec.body === undefined || Buffer.isBuffer(spec.body) ? spec.body : join(piecesOf(spec.body))
  }
}
