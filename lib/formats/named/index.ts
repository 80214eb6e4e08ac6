import { NDJSON_TYPE } from '../../media-type.js'
import type { Format } from '../format.js'
import { decodeBody, decodeQuery } from './decode.js'
import { describeBatchRoutes } from './docs.js'
import { encodeLine, encodeResults } from './encode.js'

/** This matches an `accept` header that lists NDJSON without `q=0`. */
const ASKS_FOR_LINES = new RegExp(`${NDJSON_TYPE}(?!\\s*;\\s*q=0(?:\\.0*)?\\s*(?:,|$))`, 'i')

export const named: Format = {
  routes: describeBatchRoutes,
  decode (message, settings) {
    const calls = message.method === 'GET' ? decodeQuery(message, settings) : decodeBody(message, settings)
    return {
      calls,
      embedsJson: true,
      encode: (responses) => encodeResults(calls.map(({ name }) => name), responses, settings.envelope),
      encodeLine: ASKS_FOR_LINES.test(message.headers.accept ?? '') ? encodeLine : undefined
    }
  }
}
