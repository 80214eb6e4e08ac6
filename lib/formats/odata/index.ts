import { isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import { unsupportedMediaTypeError } from '../../errors/index.js'
import { parseMediaType } from '../../media-type.js'
import {
  BODY_HEADERS, encodeVendorError, type DecodedBatch, type Format, type FormatSettings, type BatchMessage
} from '../format.js'
import { decodeRequests } from './decode-json.js'
import { decodeSections } from './decode-multipart.js'
import { GRAPH, ODATA, type Dialect } from './dialect.js'
import { encodeResponses } from './encode-json.js'
import { encodeSections } from './encode-multipart.js'

type Decoders = Record<string, (incoming: BatchMessage, settings: FormatSettings) => DecodedBatch>

/** OData 4.01 Protocol, section 8.2.8.3. */
const CONTINUE_ON_ERROR = /(?:^|,)\s*((?:odata\.)?continue-on-error)(?![\w-])(\s*=\s*"?false)?/i

const CLIENT_HEADERS = [
  ...BODY_HEADERS, 'odata-version', 'odata-maxversion', 'dataserviceversion', 'maxdataserviceversion', 'accept-charset',
  'slug', 'consistencylevel', 'workbook-session-id'
]

/** What the client prefers, if it says. `name` is its spelling. */
function onErrorOf ({ headers }: BatchMessage): { name: string, continues: boolean } | undefined {
  const preference = CONTINUE_ON_ERROR.exec(String(headers.prefer))
  return preference === null ? undefined : { name: preference[1], continues: preference[2] === undefined }
}

const jsonBatch = (dialect: Dialect): Decoders[string] => (incoming, settings) => {
  const calls = decodeRequests(incoming, settings, dialect)
  return {
    calls,
    stopsBatch: onErrorOf(incoming)?.continues === false ? (result) => !isSuccess(result) : undefined,
    groupField: 'atomicityGroup',
    encode: (results) => encodeResponses(calls, results, dialect)
  }
}

/** Version 2 carries on after a failure, and version 4 only if asked to. */
const multipartBatch: Decoders[string] = (incoming, settings) => {
  const { headers } = incoming
  const isVersion2 =
    !('odata-version' in headers) && ('dataserviceversion' in headers || 'maxdataserviceversion' in headers)
  const onError = onErrorOf(incoming)
  const continues = onError?.continues ?? isVersion2
  const stopsBatch = ({ status }: CallResponse): boolean => !continues && status >= 400
  const sections = decodeSections(incoming, settings)
  return {
    calls: sections.flatMap(({ members }) => members),
    stopsBatch,
    groupField: 'changeset',
    encode: (results) => ({
      ...encodeSections(sections, results, stopsBatch),
      status: isVersion2 ? 202 : 200,
      headers: {
        ...isVersion2 ? { dataserviceversion: '2.0' } : { 'odata-version': '4.0' },
        ...onError?.continues === true && { 'preference-applied': onError.name }
      }
    })
  }
}

const listUnder = (key: string): object => ({
  type: 'object',
  required: [key],
  properties: { [key]: { type: 'array', items: { type: 'object', additionalProperties: true } } }
})

function formatOf (decoders: Decoders, expected: string): Format {
  const consumes = Object.keys(decoders)
  return {
    routes: () => ({
      POST: { summary: 'Run a batch', consumes, body: listUnder('requests'), response: { 200: listUnder('responses') } }
    }),
    clientHeaders: CLIENT_HEADERS,
    encodeError: encodeVendorError,
    decode (incoming, settings) {
      const mediaType = parseMediaType(incoming.contentType)
      if (!consumes.includes(mediaType)) throw unsupportedMediaTypeError(incoming.contentType, expected)
      return decoders[mediaType](incoming, settings)
    }
  }
}

const AS_JSON = 'the JSON batch format, as application/json'

export const odata = formatOf(
  { 'application/json': jsonBatch(ODATA), 'multipart/mixed': multipartBatch },
  `${AS_JSON}, or multipart/mixed`
)

export const graph = formatOf({ 'application/json': jsonBatch(GRAPH) }, AS_JSON)
