import { crossOriginError, malformedBatchError, quote, unsupportedMediaTypeError } from '../../errors/index.js'
import { isCrossOrigin } from '../../headers.js'
import type { JsonNode } from '../../json/node.js'
import { parseMediaType } from '../../media-type.js'
import { MAX_URL_BYTES, splitPair } from '../../batch/url.js'
import type { BatchMessage } from '../format.js'
import { readJson } from '../shared/read-json.js'
import { decodeComponent, pairsOf, splitQuery } from '../shared/urls.js'
import { readFormData, type Form, type FormFile } from './form-data.js'

/** The top-level parameters of a batch. Those in the body win over those in the query. */
export interface Parameters {
  readonly batch: JsonNode | undefined
  /** What goes into the query of each call that lacks it: encoded pairs, by name. */
  readonly credentials: ReadonlyMap<string, string>
  readonly includeHeaders: boolean
  readonly files: ReadonlyMap<string, FormFile>
}

export async function readParameters (incoming: BatchMessage): Promise<Parameters> {
  const body = await readBody(incoming)
  const fields = new Map([...decodePairs(splitQuery(incoming.url)), ...body.fields])
  const batch = fields.get('batch') ?? body.files.get('batch')?.content
  return {
    batch: batch === undefined ? undefined : readJson(Buffer.from(batch)),
    credentials: credentialsIn(fields),
    includeHeaders: !/^(?:false|0)$/i.test(fields.get('include_headers') ?? ''),
    files: body.files
  }
}

function credentialsIn (fields: ReadonlyMap<string, string>): Map<string, string> {
  const credentials = new Map<string, string>()
  for (const name of ['access_token', 'appsecret_proof', 'appsecret_time']) {
    const value = fields.get(name)
    if (value === undefined) continue
    if (value.length > MAX_URL_BYTES) {
      throw malformedBatchError(`${quote(name)} is longer than the ${MAX_URL_BYTES} bytes that a URL may have`)
    }
    credentials.set(name, new URLSearchParams({ [name]: value }).toString())
  }
  return credentials
}

async function readBody (incoming: BatchMessage): Promise<Form> {
  const { contentType, body } = incoming
  const mediaType = parseMediaType(contentType)
  // Any site can post a form with the caller's cookies and no preflight, and this one could hold a DELETE.
  if (mediaType !== 'application/json' && isCrossOrigin(incoming.headers, incoming.host)) throw crossOriginError()

  if (body.length === 0) return withoutFiles([])
  switch (mediaType) {
    case 'application/json':
      return withoutFiles(jsonFields(readJson(body, contentType)))
    case 'application/x-www-form-urlencoded':
      return withoutFiles(decodePairs(pairsOf(body.toString())))
    case 'multipart/form-data':
      return readFormData(body, contentType)
    default:
      throw unsupportedMediaTypeError(
        contentType,
        'application/json, application/x-www-form-urlencoded or multipart/form-data'
      )
  }
}

const withoutFiles = (fields: Array<[string, string]>): Form => ({ fields: new Map(fields), files: new Map() })

function decodePairs (pairs: string[]): Array<[string, string]> {
  return pairs.map(splitPair).map(([name, value]) => [decodeComponent(name), decodeComponent(value)])
}

/** `batch` may be the array itself or a string that holds it. As text, the two are the same. */
function jsonFields (body: JsonNode): Array<[string, string]> {
  if (body.kind !== 'object') return []
  return body.entries().filter(([, value]) => value.kind !== 'null').map(([name, value]) => [name, value.text])
}
