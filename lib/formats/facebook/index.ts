import { BODY_HEADERS, checkCallCount, type Format } from '../format.js'
import { encodeVendorError } from '../shared/vendor-errors.js'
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
  async decode (message, settings) {
    const parameters = await readParameters(message)
    const { operations, includeHeaders } = parameters
    checkCallCount(operations.length, settings)
    const origin = { host: message.host, basePath: settings.basePath }
    const calls = operations.map((operation, index) => decodeOperation(operation, index, parameters, origin))
    return { calls, encode: (responses) => encodeResponses(calls, responses, includeHeaders) }
  }
}
