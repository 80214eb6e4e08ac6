import { isUtf8 } from 'node:buffer'
import type { Call } from '../../batch/call.js'
import { succeeded } from '../../dispatch/result.js'
import { JSON_TYPE } from '../../media-type.js'
import type { Encoded } from '../format.js'
import type { FacebookSpec } from './decode.js'

/** The child of a failed call, and a call that was unfinished at the deadline. */
const SHOWN_AS_NULL = new Set<string | undefined>(['FST_BATCH_DEPENDENCY_FAILED', 'FST_BATCH_NOT_STARTED', 'FST_BATCH_TIMEOUT'])

export function encodeResponses (calls: ReadonlyArray<Call<FacebookSpec>>, includeHeaders: boolean): Encoded {
  const responses = calls.map((call, index) => (index === 0 ? '' : ',') + JSON.stringify(responseOf(call, includeHeaders)))
  return { contentType: JSON_TYPE, pieces: ['[', ...responses, ']'] }
}

function responseOf ({ spec, result, dependants }: Call<FacebookSpec>, includeHeaders: boolean): object | null {
  if (SHOWN_AS_NULL.has(result.errorCode)) return null
  if (succeeded(result) && (spec.omitOnSuccess ?? dependants.length > 0)) return null
  const { status, headers, body } = result
  // The format has only strings, so bytes that are no text get a field that it does not know.
  const encoding = isUtf8(body) ? undefined : 'base64'
  return {
    code: status,
    headers: includeHeaders ? Object.entries(headers).map(([name, value]) => ({ name, value })) : undefined,
    encoding,
    body: body.toString(encoding)
  }
}
