import { isUtf8 } from 'node:buffer'
import type { JsonNode } from '../../json/node.js'
import { isJsonType, parseMediaType } from '../../media-type.js'
import type { CallFields } from '../shared/fields.js'

/** The points in which OData's JSON batch and Microsoft Graph's differ. */
export interface Dialect {
  /** Whether `/x` is relative to the host. Otherwise it is, like `x`, relative to the batch URL's directory. */
  readonly slashMeansHost: boolean
  /** Two ids are the same if this gives the same text for both. */
  readonly normaliseId: (id: string) => string
  /** Returns the bytes that a request's `body` stands for. */
  readonly readBody: (body: JsonNode, contentType: string | undefined, fields: CallFields) => Buffer | undefined
  /** How a response spells the name of its `content-type` header. */
  readonly contentTypeHeader: string
  /** Returns the type to show for a response whose body is JSON. */
  readonly labelJson: (contentType: string) => string
}

const isPlainText = (contentType: string): boolean => parseMediaType(contentType).startsWith('text/')

/** OData JSON Format 4.01, section 19.1. */
export const ODATA: Dialect = {
  slashMeansHost: true,
  normaliseId: (id) => id,
  readBody (body, contentType, fields) {
    if (contentType === undefined || isJsonType(contentType)) return body.bytes
    if (!isPlainText(contentType)) return fields.base64('body', 'Only JSON and text/* bodies are sent unencoded')
    return body.kind === 'number' ? body.bytes : Buffer.from(fields.requiredText('body'))
  },
  contentTypeHeader: 'content-type',
  labelJson: (contentType) => contentType
}

/** Graph's JS client inlines any body that parses as JSON, and writes any other as base64, whatever its type is. */
export const GRAPH: Dialect = {
  slashMeansHost: false,
  normaliseId: (id) => id.toLowerCase(),
  readBody (body, contentType, fields) {
    if (body.kind !== 'string') return body.bytes
    if (body.text === '' && (contentType === undefined || isJsonType(contentType))) return
    if (contentType === undefined) {
      throw fields.error('body', 'is a string with no type, and may be base64 or JSON. Add a "content-type" header')
    }
    const decodedText = isPlainText(contentType) ? decodeIfBase64Text(body.text) : undefined
    return decodedText ?? ODATA.readBody(body, contentType, fields)
  },
  // With any other spelling of the header, or any other JSON type, that client turns a body into "[object Object]".
  contentTypeHeader: 'Content-Type',
  labelJson: (contentType) => contentType.replace(/^[^;]*/, 'application/json')
}

/** Decodes a string only if it is the exact base64 of readable text, which ordinary words almost never are. */
function decodeIfBase64Text (text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64')
  if (bytes.toString('base64') !== text || !isUtf8(bytes)) return
  const hasControlCharacter = /[^\P{Cc}\t\r\n]/u.test(bytes.toString())
  return hasControlCharacter ? undefined : bytes
}
