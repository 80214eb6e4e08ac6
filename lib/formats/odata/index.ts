// The `odata` format takes JSON and multipart batches. The `graph` format takes Microsoft Graph's dialect of JSON.

import { isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import { isolationNotSupportedError, unsupportedMediaTypeError } from '../../errors/index.js'
import { parseMediaType } from '../../media-type.js'
import { BODY_HEADERS, type DecodedBatch, type Format, type FormatSettings, type BatchMessage } from '../format.js'
import { encodeVendorError } from '../shared/vendor-errors.js'
import { decodeRequests } from './decode-json.js'
import { decodeSections } from './decode-multipart.js'
import { GRAPH, ODATA, type Dialect } from './dialect.js'
import { encodeResponses } from './encode-json.js'
import { encodeSections } from './encode-multipart.js'

type Decoder = (message: BatchMessage, settings: FormatSettings) => DecodedBatch

interface ErrorPreference {
  /** The preference's name as the client spelt it, for `Preference-Applied`. */
  readonly name: string
  readonly continues: boolean
}

/** OData 4.01 Protocol, section 8.2.8.3. With any value but these two, the preference is ignored (RFC 7240). */
const CONTINUE_ON_ERROR = /(?:^|,)\s*((?:odata\.)?continue-on-error)\s*(?:=\s*"?(true|false)"?\s*)?(?:[,;]|$)/i
/** The header has the first name in version 4.01, and the second in version 4.0. */
const ISOLATION_HEADERS = ['isolation', 'odata-isolation']

const CLIENT_HEADERS = [
  ...BODY_HEADERS, 'odata-version', 'odata-maxversion', 'dataserviceversion', 'maxdataserviceversion', 'accept-charset',
  'slug', 'consistencylevel', 'workbook-session-id'
]

function readErrorPreference ({ headers }: BatchMessage): ErrorPreference | undefined {
  const match = CONTINUE_ON_ERROR.exec(String(headers.prefer))
  if (match === null) return
  const [, name, value = 'true'] = match
  return { name, continues: value.toLowerCase() === 'true' }
}

function createJsonDecoder (dialect: Dialect): Decoder {
  return (message, settings) => {
    const calls = decodeRequests(message, settings, dialect)
    return {
      calls,
      stopsBatch: readErrorPreference(message)?.continues === false ? (response) => !isSuccess(response) : undefined,
      groupField: 'atomicityGroup',
      embedsJson: true,
      encode: (responses) => encodeResponses(calls, responses, dialect)
    }
  }
}

function decodeMultipart (message: BatchMessage, settings: FormatSettings): DecodedBatch {
  const { headers } = message
  const isVersion2 =
    !('odata-version' in headers) && ('dataserviceversion' in headers || 'maxdataserviceversion' in headers)
  const preference = readErrorPreference(message)
  // Version 2 carries on after a failure. Version 4 does so only if the client asks.
  const continues = preference?.continues ?? isVersion2
  const stopsBatch = ({ status }: CallResponse): boolean => !continues && status >= 400
  const sections = decodeSections(message, settings)
  return {
    calls: sections.flatMap(({ members }) => members),
    stopsBatch,
    groupField: 'changeset',
    encode: (responses) => ({
      ...encodeSections(sections, responses, stopsBatch),
      status: isVersion2 ? 202 : 200,
      headers: {
        ...isVersion2 ? { dataserviceversion: '2.0' } : { 'odata-version': '4.0' },
        ...preference?.continues === true && { 'preference-applied': preference.name }
      }
    })
  }
}

/** A service without snapshot isolation must not run a request that asks for it. */
function assertNoIsolation ({ headers }: BatchMessage, { calls }: DecodedBatch): void {
  for (const name of ISOLATION_HEADERS) {
    if (headers[name] || calls.some((call) => call.headers?.get(name))) throw isolationNotSupportedError(name)
  }
}

/** Returns the JSON Schema of an object with one list of objects. */
const describeList = (key: string): object => ({
  type: 'object',
  required: [key],
  properties: { [key]: { type: 'array', items: { type: 'object', additionalProperties: true } } }
})

/** `decoders` has one entry for each media type, and `expected` describes those types in a refusal. */
function createFormat (decoders: Record<string, Decoder>, expected: string): Format {
  const consumes = Object.keys(decoders)
  return {
    routes: () => ({
      POST: {
        summary: 'Run a batch',
        consumes,
        body: describeList('requests'),
        response: { 200: describeList('responses') }
      }
    }),
    clientHeaders: CLIENT_HEADERS,
    encodeError: encodeVendorError,
    decode (message, settings) {
      const mediaType = parseMediaType(message.contentType)
      if (!consumes.includes(mediaType)) throw unsupportedMediaTypeError(message.contentType, expected)
      const batch = decoders[mediaType](message, settings)
      assertNoIsolation(message, batch)
      return batch
    }
  }
}

const EXPECTED_JSON = 'the JSON batch format, as application/json'

export const odata = createFormat(
  { 'application/json': createJsonDecoder(ODATA), 'multipart/mixed': decodeMultipart },
  `${EXPECTED_JSON}, or multipart/mixed`
)

export const graph = createFormat({ 'application/json': createJsonDecoder(GRAPH) }, EXPECTED_JSON)
