// Reads the top-level parameters of a Facebook batch, which come in the query and in a JSON, form or form-data body.

import { MAX_URL_BYTES, splitPair } from '../../batch/url.js'
import { crossOriginError, malformedBatchError, quote, unsupportedMediaTypeError } from '../../errors/index.js'
import { isCrossOrigin } from '../../headers.js'
import type { JsonNode } from '../../json/node.js'
import { parseMediaType } from '../../media-type.js'
import type { BatchMessage } from '../format.js'
import { convertToUtf8 } from '../shared/charset.js'
import { isEmptyValue } from '../shared/fields.js'
import { readJson } from '../shared/read-json.js'
import { decodeComponent, splitForm, splitQuery, type QueryParameter } from '../shared/urls.js'
import { readFormData, type Form, type FormField, type FormFile } from './form-data.js'

export interface BatchParameters {
  readonly operations: JsonNode[]
  /** These go into the query of each call that has none of its own. */
  readonly credentials: readonly QueryParameter[]
  readonly includeHeaders: boolean
  readonly files: ReadonlyMap<string, FormFile>
}

export const FORM_TYPE = 'application/x-www-form-urlencoded'
const CREDENTIALS = ['access_token', 'appsecret_proof', 'appsecret_time']
const NO_BATCH = 'The "batch" parameter must be a JSON array, such as [{ "method": "GET", "relative_url": "me" }]'

export async function readParameters (message: BatchMessage): Promise<BatchParameters> {
  const { fields: bodyFields, files } = await readBody(message)
  const fields = [...decodePairs(splitQuery(message.url)), ...bodyFields]
  const batchFile = files.get('batch')
  if (batchFile !== undefined) {
    fields.push(['batch', convertToUtf8(batchFile.content, batchFile.contentType).toString()])
  }

  const batchText = findParameterValue(fields, 'batch')
  const batch = batchText === undefined ? undefined : readJson(Buffer.from(batchText))
  if (batch?.kind !== 'array') throw malformedBatchError(NO_BATCH)
  return {
    operations: batch.items(),
    credentials: CREDENTIALS.flatMap((name) => readCredential(fields, name)),
    includeHeaders: readIncludeHeaders(fields),
    files
  }
}

/** A parameter may be repeated, but only with the same value, because any other would be dropped. */
function findParameterValue (fields: readonly FormField[], wanted: string): string | undefined {
  const values = new Set(fields.filter(([name, value]) => name === wanted && value !== '').map(([, value]) => value))
  if (values.size > 1) throw malformedBatchError(`The batch has two values for ${quote(wanted)}. Send one`)
  const [value] = values
  return value
}

function readCredential (fields: readonly FormField[], name: string): QueryParameter[] {
  const value = findParameterValue(fields, name)
  if (value === undefined) return []
  if (value.length > MAX_URL_BYTES) {
    throw malformedBatchError(`${quote(name)} is longer than the ${MAX_URL_BYTES} bytes that a URL may have`)
  }
  return [[name, new URLSearchParams({ [name]: value }).toString()]]
}

function readIncludeHeaders (fields: readonly FormField[]): boolean {
  const flag = parseFlag(findParameterValue(fields, 'include_headers') ?? 'true')
  if (flag === undefined) throw malformedBatchError('The "include_headers" parameter must be true or false')
  return flag
}

/** Reads a boolean as forms and serialisers write it. Returns `undefined` for any other text. */
export function parseFlag (text: string): boolean | undefined {
  if (/^(?:true|1)$/i.test(text)) return true
  if (/^(?:false|0)$/i.test(text)) return false
}

async function readBody ({ contentType, body, headers, host }: BatchMessage): Promise<Form> {
  const mediaType = parseMediaType(contentType)
  // Any site can post a form with the caller's cookies and no preflight, and this form could hold a DELETE.
  if (mediaType !== 'application/json' && isCrossOrigin(headers, host)) throw crossOriginError()

  if (body.length === 0) return withoutFiles([])
  switch (mediaType) {
    case 'application/json':
      return withoutFiles(readJsonFields(readJson(body, contentType)))
    case FORM_TYPE:
      return withoutFiles(decodePairs(splitForm(convertToUtf8(body, contentType).toString())))
    case 'multipart/form-data':
      return readFormData(body, contentType)
    default:
      throw unsupportedMediaTypeError(contentType, `application/json, ${FORM_TYPE} or multipart/form-data`)
  }
}

const withoutFiles = (fields: FormField[]): Form => ({ fields, files: new Map() })

export function decodePairs (pairs: string[]): FormField[] {
  return pairs.map(splitPair).map(([name, value]) => [decodeComponent(name), decodeComponent(value)])
}

/** `batch` may be the array itself, or a string that holds it. Read as text, the two are the same. */
function readJsonFields (body: JsonNode): FormField[] {
  if (body.kind !== 'object') {
    // An empty body is harmless, because the batch may be in the query.
    if (isEmptyValue(body)) return []
    throw malformedBatchError(`The body is a JSON ${body.kind}. Send an object. ${NO_BATCH}`)
  }
  return body.entries()
    .filter(([name, value]) => name === 'batch' ? value.kind !== 'null' : !isEmptyValue(value))
    .map(([name, value]) => [name, value.text])
}
