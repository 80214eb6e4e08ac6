import { createHash } from 'node:crypto'
import type { CallSpec } from '../call.js'
import type { CheckedRequest } from '../plan/request.js'

/**
 * Gives each request of a fan-out an `idempotency-key` of its own. With one key for all, a route would take every item
 * after the first for a repeat. The key depends on the request and not on the item's index, because the list may be
 * different when the caller sends the batch again.
 */
export class IdempotencyKeys {
  /** How often each request has occurred, so that two equal items are still two writes. */
  readonly #occurrences = new Map<string, number>()

  derive (request: CheckedRequest, spec: CallSpec, appHeaders: ReadonlySet<string>): CheckedRequest {
    const { method, url, headers, body = '' } = request
    const given = headers['idempotency-key']
    if (given === '') return request
    // The header's standard has the key in quotes, but many clients leave them out.
    const quotes = /^".*"$/.test(given) ? '"' : ''
    const bareKey = quotes === '' ? given : given.slice(1, -1)

    // A header of the app's own that `use` fills may say whose charge this is. Others, such as `if-match` or a trace
    // id, may be different when the same request is sent again.
    const usedHeaders = Object.entries(headers)
      .filter(([name]) => appHeaders.has(name) && Array.isArray(spec.headers?.get(name)))
    const head = JSON.stringify([bareKey, method, url, usedHeaders])
    const digest = createHash('sha256').update(head).update(body).digest('hex')
    const occurrence = this.#occurrences.get(digest) ?? 0
    this.#occurrences.set(digest, occurrence + 1)
    const key = formatUuid(createHash('sha256').update(`${digest} ${occurrence}`).digest())
    return { ...request, headers: { ...headers, 'idempotency-key': quotes + key + quotes } }
  }
}

/** Many routes insist on a UUID. Version 8 is the one for custom hashes (RFC 9562, section 5.8). */
function formatUuid (hash: Buffer): string {
  hash[6] = 0x80 | (hash[6] & 0x0f)
  hash[8] = 0x80 | (hash[8] & 0x3f)
  return hash.toString('hex', 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}
