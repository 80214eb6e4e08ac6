import { Base64, type Pieces } from '../../bytes.js'
import type { CallResponse } from '../../dispatch/call-response.js'
import { JSON_TYPE, parseMediaType } from '../../media-type.js'
import type { EncodedBatch } from '../format.js'
import { classifyBody } from '../shared/body-kind.js'
import { withVendorError } from '../shared/vendor-errors.js'
import { writeValue } from '../shared/write-json.js'
import type { JsonSpec } from './decode-json.js'
import type { Dialect } from './dialect.js'

export function encodeResponses (
  calls: readonly JsonSpec[],
  responses: readonly CallResponse[],
  dialect: Dialect
): EncodedBatch {
  const pieces: Pieces = ['{"responses":[']
  for (const [index, response] of responses.map(withVendorError).entries()) {
    const { name, atomicityGroup } = calls[index]
    const { 'content-type': ownType, ...otherHeaders } = response.headers
    const { contentType = ownType, value } = encodeBody(response, dialect)
    const withoutBody = JSON.stringify({
      id: name,
      atomicityGroup,
      status: response.status,
      headers: { [dialect.contentTypeHeader]: contentType, ...otherHeaders }
    })
    const separator = index === 0 ? '' : ','
    if (value === undefined) pieces.push(separator + withoutBody)
    else writeValue(pieces, `${separator}${withoutBody.slice(0, -1)},"body":`, value, '}')
  }
  pieces.push(']}')
  return { contentType: JSON_TYPE, pieces }
}

/** Clients decode a body by its type alone, so a body that is not what its type says gets a type that fits it. */
function encodeBody (response: CallResponse, dialect: Dialect): { contentType?: string, value?: Pieces[number] } {
  const { body, contentType } = response
  const kind = classifyBody(response)
  if (kind === 'none') return {}
  if (kind === 'json') return { contentType: dialect.labelJson(contentType), value: body }

  const mediaType = parseMediaType(contentType)
  if (kind === 'text' && mediaType.startsWith('text/')) return { contentType, value: JSON.stringify(body.toString()) }
  if (kind === 'mislabelled' || (kind === 'text' && mediaType === '')) {
    return { contentType: 'text/plain; charset=utf-8', value: JSON.stringify(body.toString()) }
  }
  const typeImpliesBase64 = !/^$|^text\/|[/+]json$/.test(mediaType)
  return {
    contentType: typeImpliesBase64 ? contentType : 'application/octet-stream',
    value: new Base64(body, 'base64url')
  }
}
