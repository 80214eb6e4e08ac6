// Batched calls bypass the browser's HTTP cache. With the `revalidate` option, this cache remembers results that have
// an ETag, so that the server can answer a repeated call with a 304.

import { stripFragment, type RawResult } from './call.mjs'

interface Entry {
  readonly result: RawResult
  readonly size: number
  /** The value that `groupBy` returned, so that one caller never gets another's result. */
  readonly group: unknown
  /** The request's values for the headers that the result's `vary` names. */
  readonly variant: string
}

/** One call's use of the cache. */
export interface CacheLookup {
  /** The ETag to send as `if-none-match`, if a result is remembered. */
  readonly etag: string | undefined
  /** Stores the server's result, and returns the one for the caller, in which a 304 is the remembered 200. */
  readonly update: (result: RawResult) => RawResult
}

export class EtagCache {
  /** A `Map` keeps its insertion order, so the least recently used entry comes first. */
  readonly #entries = new Map<string, Entry>()
  #size = 0

  constructor (private readonly maxBytes: number) {}

  /** Returns `undefined` for a request that the cache must stay out of. */
  lookUp (request: Request, batchSettings: string, group: unknown): CacheLookup | undefined {
    if (this.maxBytes === 0 || !isCacheableRequest(request)) return
    const key = batchSettings + stripFragment(request.url)
    const entry = this.#entries.get(key)
    const isMatch = entry !== undefined && entry.group === group && entry.variant === getVariant(request, entry.result)
    const remembered = isMatch ? entry.result : undefined

    const update = (received: RawResult): RawResult => {
      const result = remembered !== undefined && received.status === 304
        ? { ...remembered, headers: { ...remembered.headers, ...received.headers } }
        : received
      this.#delete(key)
      if (isCacheableResult(result)) {
        const size = key.length + JSON.stringify(result.headers).length + result.body.length
        this.#add(key, { result, size, group, variant: getVariant(request, result) })
      }
      return result
    }
    return { etag: remembered?.headers.etag, update }
  }

  #add (key: string, entry: Entry): void {
    if (entry.size > this.maxBytes) return
    this.#entries.set(key, entry)
    this.#size += entry.size
    for (const oldest of this.#entries.keys()) {
      if (this.#size <= this.maxBytes) break
      this.#delete(oldest)
    }
  }

  #delete (key: string): void {
    this.#size -= this.#entries.get(key)?.size ?? 0
    this.#entries.delete(key)
  }
}

/** A caller that makes its own conditional or range request expects the server's own answer. */
function isCacheableRequest ({ method, headers }: Request): boolean {
  if (method !== 'GET' || /no-store/i.test(headers.get('cache-control') ?? '')) return false
  return ![...headers].some(([name]) => name.startsWith('if-') || name === 'range')
}

function isCacheableResult ({ status, headers }: RawResult): boolean {
  const { etag, vary = '', 'cache-control': cacheControl = '' } = headers
  // A page cannot see the cookies that a response varies by.
  return status === 200 && Boolean(etag) && !/no-store/i.test(cacheControl) && !/cookie|\*/i.test(vary)
}

function getVariant (request: Request, { headers: { vary = '' } }: RawResult): string {
  const names = vary.match(/[\w-]+/g) ?? []
  return JSON.stringify(names.map((name) => request.headers.get(name)))
}
