import { withoutFragment, type RawResult } from './call.mjs'

interface Entry {
  readonly result: RawResult
  readonly size: number
  readonly group: unknown
  /** The values of the request's headers that the result varies by. */
  readonly variant: string
}

/** Adds `if-none-match` to a call's `own` headers where it can. Gives what turns its result into the caller's. */
export type Revalidate = (request: Request, own: Record<string, string>, shared: string, group: unknown) =>
  ((result: RawResult) => RawResult) | undefined

/** Remembers up to `most` bytes of results that have an ETag, and forgets the least recently used first. */
export function createRevalidate (most: number): Revalidate {
  let held = 0
  const entries = new Map<string, Entry>()
  const forget = (key: string): void => {
    held -= entries.get(key)?.size ?? 0
    entries.delete(key)
  }

  return (request, own, shared, group) => {
    if (!most || request.method !== 'GET' || /no-store|"if-|"range/i.test(JSON.stringify(own))) return
    const key = shared + withoutFragment(request)
    const variantOf = ({ headers: { vary = '' } }: RawResult): string =>
      JSON.stringify(vary.match(/[\w-]+/g)?.map((name) => request.headers.get(name)))

    const entry = entries.get(key)
    const known = entry && entry.group === group && entry.variant === variantOf(entry.result) && entry.result
    if (known) own['if-none-match'] = known.headers.etag

    return (result) => {
      if (known && result.status === 304) result = { ...known, headers: { ...known.headers, ...result.headers } }
      forget(key)
      const { etag, vary, 'cache-control': control } = result.headers
      // A page cannot see the cookies that a response varies by.
      if (result.status === 200 && etag && !/no-store|cookie|\*/i.test(`${control}${vary}`)) {
        const size = (key + JSON.stringify(result.headers)).length + result.body.length
        if (size > most) return result
        entries.set(key, { result, size, group, variant: variantOf(result) })
        held += size
        for (const [oldest] of entries) if (held > most) forget(oldest)
      }
      return result
    }
  }
}
