import { BODY_HEADERS, type Format } from '../format.js'
import { encodeVendorError } from '../shared/vendor-errors.js'
import { decodeParts } from './decode.js'
import { encodeParts } from './encode.js'

export const google: Format = {
  routes: () => ({
    POST: {
      summary: 'Run a batch of application/http parts',
      consumes: ['multipart/mixed'],
      produces: ['multipart/mixed'],
      body: { type: 'string' },
      response: { 200: { type: 'string' } }
    }
  }),
  clientHeaders: BODY_HEADERS,
  encodeError: encodeVendorError,
  decode (message, settings) {
    const calls = decodeParts(message, settings)
    return { calls, encode: (responses) => encodeParts(calls, responses) }
  }
}
