import { joinBytes, totalByteLength, type Pieces } from '../../bytes.js'
import { callTooLargeError } from '../../errors/index.js'
import type { CallSpec } from '../call.js'
import type { BatchContext } from '../context.js'
import { isReference, type Reference, type Template } from '../references/template.js'
import { checkRequest, type CheckedRequest, type FilledCall, type RequestRules } from './request.js'

export type ResolveReference = (reference: Reference) => string | Buffer

/** Fills the placeholders of a call whose turn has come, and checks the call again with its real values. */
export function buildRequest (spec: CallSpec, resolve: ResolveReference, context: BatchContext): CheckedRequest {
  const { work } = context
  // Each row of a fan-out goes through the whole call again, so the size of the call itself is charged too.
  const charge = (field: string | Template): void =>
    typeof field === 'string' ? work.copy(field.length) : work.visit(field.length)
  charge(spec.url)
  spec.headers?.forEach(charge)
  if (Array.isArray(spec.body)) charge(spec.body)
  const filled = fillPlaceholders(spec, context, resolve, (pieces) => {
    work.copy(totalByteLength(pieces))
    return joinBytes(pieces)
  })
  return checkRequest(filled, context)
}

export function fillPlaceholders (
  spec: CallSpec,
  { bodyLimit }: RequestRules,
  resolve: ResolveReference,
  joinBody: (pieces: Pieces) => Buffer
): FilledCall {
  let size = 0
  const fillPart = (part: Template[number]): string | Buffer => {
    const piece = isReference(part) ? resolve(part) : part
    // The size is checked as it grows, because a short call can refer to a large value many times.
    size += Buffer.byteLength(piece)
    if (size > bodyLimit) throw callTooLargeError(spec.name, bodyLimit)
    return piece
  }
  const fillText = (field: string | Template): string =>
    typeof field === 'string' ? field : field.reduce<string>((text, part) => text + fillPart(part), '')

  return {
    name: spec.name,
    method: spec.method,
    url: fillText(spec.url),
    headers: spec.headers && new Map(Array.from(spec.headers, ([name, value]) => [name, fillText(value)])),
    body: spec.body === undefined || Buffer.isBuffer(spec.body) ? spec.body : joinBody(spec.body.map(fillPart))
  }
}
