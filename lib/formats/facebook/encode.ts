import { isUtf8 } from 'node:buffer'
import { dependenciesOf } from '../../batch/call.js'
import { succeeded, type Result } from '../../dispatch/result.js'
import { JSON_TYPE } from '../../media-type.js'
import type { Encoded } from '../format.js'
import type { FacebookSpec } from './decode.js'

/** The child of a failed call, and a call that was unfinished at the deadline. */
const SHOWN_AS_NULL = new Set<string | undefined>(['FST_BATCH_DEPENDENCY_FAILED', 'FST_BATCH_NOT_STARTED', 'FST_BATCH_TIMEOUT'])

export function encodeResponses (calls: readonly FacebookSpec[], results: readonly Result[], includeHeaders: boolean): Encoded {
  const dependedOn = new Set(calls.flatMap(dependenciesOf))
  const responses = results.map((result, index) => {
    const { name, omitOnSuccess = dependedOn.has(name) } = calls[index]
    const isNull = SHOWN_AS_NULL.has(result.errorCode) || (omitOnSuccess && succeeded(result))
    return (index === 0 ? '' : ',') + JSON.stringify(isNull ? null : responseOf(result, includeHeaders))
  })
  return { contentType: JSON_TYPE, pieces: ['[', ...responses, ']'] }
}

function responseOf ({ status, headers, body }: Result, includeHeaders: boolean): object {
  // The format has only strings, so bytes that are no text get a field that it does not know.
  const encoding = isUtf8(body) ? undefined : 'base64'
  return {
    code: status,
    headers: includeHeaders ? Object.entries(headers).map(([name, value]) => ({ name, value })) : undefined,
    encoding,
    body: body.toString(encoding)
  }
}
