import { encodeVendorError, type Format } from '../format.js'
import { decodeRequests } from './decode.js'
import type { Dialect } from './dialect.js'
import { encodeResponses } from './encode.js'

/** OData 4.01 Protocol, section 8.2.8.3. */
const STOP_ON_FAILURE = /(?:^|,)\s*(?:odata\.)?continue-on-error\s*=\s*"?false/i

const listUnder = (key: string): object => ({
  type: 'object',
  required: [key],
  properties: { [key]: { type: 'array', items: { type: 'object', additionalProperties: true } } }
})

function jsonBatch (dialect: Dialect): Format {
  return {
    routes: () => ({
      POST: {
        summary: 'Run a JSON batch',
        consumes: ['application/json'],
        body: listUnder('requests'),
        response: { 200: listUnder('responses') }
      }
    }),
    ignoreForeignHeaders: true,
    encodeError: encodeVendorError,
    decode (incoming, settings) {
      const calls = decodeRequests(incoming, settings, dialect)
      return {
        calls,
        stopOnFailure: STOP_ON_FAILURE.test(String(incoming.headers.prefer)),
        groupField: 'atomicityGroup',
        encode: (results) => encodeResponses(calls, results, dialect)
      }
    }
  }
}

export const odata = jsonBatch({
  slashMeansHost: true,
  idKey: (id) => id,
  contentTypeHeader: 'content-type'
})

export const graph = jsonBatch({
  slashMeansHost: false,
  idKey: (id) => id.toLowerCase(),
  // In any other spelling, the official client turns JSON bodies into "[object Object]".
  contentTypeHeader: 'Content-Type'
})
