import { BODY_HEADERS, encodeVendorError, type Format } from '../format.js'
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
  decode (incoming, settings) {
    const calls = decodeParts(incoming, settings)
    return { calls, encode: (results) => encodeParts(calls, results) }
  }
}
