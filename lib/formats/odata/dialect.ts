import { isUtf8 } from 'node:buffer'
import { isJsonType, parseMediaType } from '../../media-type.js'
import type { CallFields } from '../shared/fields.js'

/** Where OData's JSON batch and Microsoft Graph's differ. */
export interface Dialect {
  /** Whether `/x` is relative to the host, or like `x` to the batch URL's directory. */
  readonly slashMeansHost: boolean
  /** Ids with the same key are the same id. */
  readonly idKey: (id: string) => string
  /** The bytes of a request's `body`, which is there and not `null`. */
  readonly readBody: (fields: CallFields, contentType: string | undefined) => Buffer | undefined
  readonly contentTypeHeader: string
  /** The type under which a response's JSON is shown. */
  readonly labelJson: (contentType: string) => string
}

const isText = (contentType: string): boolean => parseMediaType(contentType).startsWith('text/')

/** OData JSON Format 4.01, section 19.1. */
export const ODATA: Dialect = {
  slashMeansHost: true,
  idKey: (id) => id,
  readBody (fields, contentType) {
    if (contentType === undefined || isJsonType(contentType)) return fields.raw('body')?.bytes
    return isText(contentType) ? Buffer.from(fields.requiredText('body')) : fields.base64('body')
  },
  contentTypeHeader: 'content-type',
  labelJson: (contentType) => contentType
}

/** The official JS client puts in as JSON any body that parses as JSON, and any other as base64, whatever its type. */
export const GRAPH: Dialect = {
  slashMeansHost: false,
  idKey: (id) => id.toLowerCase(),
  readBody (fields, contentType) {
    const body = fields.raw('body')
    if (body?.kind !== 'string') return body?.bytes
    if (body.text === '' && (contentType === undefined || isJsonType(contentType))) return
    if (contentType === undefined) {
      throw fields.error('body', 'is a string with no type, and may be base64 or JSON. Add a "content-type" header')
    }
    return (isText(contentType) && textInBase64(body.text)) || ODATA.readBody(fields, contentType)
  },
  // Under any other spelling or JSON type, that client turns a body into "[object Object]".
  contentTypeHeader: 'Content-Type',
  labelJson: (contentType) => contentType.replace(/^[^;]*/, 'application/json')
}

function textInBase64 (given: string): Buffer | undefined {
  const bytes = Buffer.from(given, 'base64')
  const isExact = bytes.toString('base64') === given
  return isExact && isUtf8(bytes) && !/[^\P{Cc}\t\r\n]/u.test(bytes.toString()) ? bytes : undefined
}
