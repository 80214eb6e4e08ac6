import { Base64, type Pieces } from '../../bytes.js'
import type { CallResponse } from '../../dispatch/call-response.js'
import { JSON_TYPE, parseMediaType } from '../../media-type.js'
import { classifyBody } from '../shared/body-kind.js'
import type { EncodedBatch } from '../format.js'
import { writeValue } from '../shared/write-json.js'
import type { JsonSpec } from './decode-json.js'
import type { Dialect } from './dialect.js'

export function encodeResponses (calls: readonly JsonSpec[], results: readonly CallResponse[], dialect: Dialect): EncodedBatch {
  const pieces: Pieces = ['{"responses":[']
  for (const [index, result] of results.entries()) {
    const spec = calls[index]
    const { 'content-type': shownType, ...headers } = result.headers
    const { contentType = shownType, value } = bodyOf(result, dialect)
    const head = JSON.stringify({
      id: spec.name,
      atomicityGroup: spec.atomicityGroup,
      status: result.status,
      headers: { [dialect.contentTypeHeader]: contentType, ...headers }
    })
    const separator = index === 0 ? '' : ','
    if (value === undefined) pieces.push(separator + head)
    else writeValue(pieces, `${separator}${head.slice(0, -1)},"body":`, value, '}')
  }
  pieces.push(']}')
  return { contentType: JSON_TYPE, pieces }
}

/** Clients decode a body by its type alone, so a body that is not what its type says gets a type that fits it. */
function bodyOf (result: CallResponse, dialect: Dialect): { contentType?: string, value?: Pieces[number] } {
  const { body, contentType } = result
  const kind = classifyBody(result)
  if (kind === 'none') return {}
  if (kind === 'json') return { contentType: dialect.labelJson(contentType), value: body }

  const mediaType = parseMediaType(contentType)
  if (kind === 'text' && mediaType.startsWith('text/')) return { contentType, value: JSON.stringify(body.toString()) }
  if (kind === 'mislabelled' || (kind === 'text' && mediaType === '')) {
    return { contentType: 'text/plain; charset=utf-8', value: JSON.stringify(body.toString()) }
  }
  const readsAsBase64 = !/^$|^text\/|[/+]json$/.test(mediaType)
  return { contentType: readsAsBase64 ? contentType : 'application/octet-stream', value: new Base64(body, 'base64url') }
}
