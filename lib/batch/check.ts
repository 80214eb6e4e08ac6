import { joinBytes, NO_BYTES, type Pieces } from '../bytes.js'
import type { CallRequest } from '../dispatch/carry/exchange.js'
import { quote, tooLarge } from '../errors.js'
import { isReference, referencesIn, type Call, type CallSpec, type Reference, type Template } from './call.js'
import { orderCalls } from './order.js'
import { resolveReference } from './references.js'
import { buildRequest, type FilledCall, type RequestRules } from './request.js'

type Resolve = (reference: Reference) => string | Buffer

/** Checks the whole batch, so that a mistake anywhere is found before anything runs. */
export function checkCalls (calls: readonly Call[], rules: RequestRules): void {
  for (const call of calls) {
    const { spec } = call
    if (referencesIn(spec).length === 0 && !Array.isArray(spec.body)) {
      call.request = buildRequest(fill(spec, rules, standIn, joinBytes), rules)
    } else {
      // A trial with stand-ins. The body is only measured: many calls may attach the same large file.
      buildRequest(fill(spec, rules, standIn, () => NO_BYTES), rules)
    }
  }
  orderCalls(calls)
}

/** Fills a call's gaps from the results of its dependencies, and checks it again. */
export function finishRequest (call: Call, rules: RequestRules): CallRequest {
  const sources = new Map(call.dependencies.map((dependency) => [dependency.spec.name, dependency]))
  const resolve: Resolve = (reference) => resolveReference(reference, sources.get(reference.from) as Call, rules)
  return buildRequest(fill(call.spec, rules, resolve, joinBytes), rules)
}

const standIn: Resolve = (reference) => reference.as === 'location' ? '/x' : 'x'

function fill (spec: CallSpec, { bodyLimit }: RequestRules, resolve: Resolve, join: (pieces: Pieces) => Buffer): FilledCall {
  let size = 0
  const piecesOf = (template: Template): Pieces => template.map((part) => {
    const piece = isReference(part) ? resolve(part) : part
    // Counted as it grows: a short call can refer to a large value many times.
    size += Buffer.byteLength(piece)
    if (size > bodyLimit) throw tooLarge(`Call ${quote(spec.name)}`, bodyLimit)
    return piece
  })
  const textOf = (field: string | Template): string => typeof field === 'string' ? field : piecesOf(field).join('')

  return {
    name: spec.name,
    method: spec.method,
    url: textOf(spec.url),
    headers: spec.headers && new Map(Array.from(spec.headers, ([name, value]) => [name, textOf(value)])),
    body: spec.body === undefined || Buffer.isBuffer(spec.body) ? spec.body : join(piecesOf(spec.body))
  }
}
