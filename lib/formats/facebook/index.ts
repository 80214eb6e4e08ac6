import { malformedBatchError } from '../../errors/index.js'
import { BODY_HEADERS, checkCallCount, encodeVendorError, type Format } from '../format.js'
import { decodeOperation } from './decode.js'
import { encodeResponses } from './encode.js'
import { readParameters } from './parameters.js'

export const facebook: Format = {
  routes: () => ({
    POST: {
      summary: 'Run a Graph API batch',
      consumes: ['application/json', 'application/x-www-form-urlencoded', 'multipart/form-data'],
      body: {
        type: 'object',
        properties: {
          batch: { type: 'string' },
          access_token: { type: 'string' },
          include_headers: { type: 'boolean' }
        }
      },
      response: { 200: { type: 'array', items: { type: 'object', nullable: true, additionalProperties: true } } }
    }
  }),
  clientHeaders: BODY_HEADERS,
  encodeError: encodeVendorError,
  async decode (incoming, settings) {
    const parameters = await readParameters(incoming)
    const { batch } = parameters
    if (batch?.kind !== 'array') {
      throw malformedBatchError('The "batch" parameter must be a JSON array, such as [{ "method": "GET", "relative_url": "me" }]')
    }
    checkCallCount(batch.items().length, settings)
    const site = { host: incoming.host, basePath: settings.basePath }
    const calls = batch.items().map((operation, index) => decodeOperation(operation, index, parameters, site))
    return { calls, encode: (results) => encodeResponses(calls, results, parameters.includeHeaders) }
  }
}
