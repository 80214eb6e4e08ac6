import { NDJSON_TYPE } from '../../media-type.js'
import type { Format } from '../format.js'
import { decodeBody, decodeQuery } from './decode.js'
import { describeBatchRoutes } from './docs.js'
import { encodeLine, encodeResults } from './encode.js'

/** An `accept` that lists NDJSON, unless with `q=0`. */
const ASKS_FOR_LINES = new RegExp(`${NDJSON_TYPE}(?!\\s*;\\s*q=0(?:\\.0*)?\\s*(?:,|$))`, 'i')

export const named: Format = {
  routes: describeBatchRoutes,
  decode (incoming, settings) {
    const calls = incoming.method === 'GET' ? decodeQuery(incoming, settings) : decodeBody(incoming, settings)
    return {
      calls,
      encode: (results) => encodeResults(calls.map(({ name }) => name), results, settings.envelope),
      encodeLine: ASKS_FOR_LINES.test(incoming.headers.accept ?? '') ? encodeLine : undefined
    }
  }
}
