import { stripFragment } from './call.mjs'

/** A page is unlikely to write to more URLs than this between two reads of one URL. */
const MAX_STALE_URLS = 1000

/**
 * Sends calls as plain requests. A browser drops a URL from its cache when it sees a write to that URL, but it cannot
 * see a batched write. So the next plain GET of such a URL is made to revalidate.
 */
export class LoneSender {
  readonly #staleUrls = new Set<string>()

  constructor (private readonly fetch: typeof globalThis.fetch) {}

  markStale ({ url }: Request): void {
    this.#staleUrls.add(stripFragment(url))
    if (this.#staleUrls.size <= MAX_STALE_URLS) return
    const [oldest] = this.#staleUrls
    this.#staleUrls.delete(oldest)
  }

  /** The request already holds the method, headers and body. The rest of `init` may have non-standard options. */
  async send (request: Request, { method, headers, body, ...init }: RequestInit): Promise<Response> {
    // A browser's `fetch` throws if it is called as a method of another object.
    const { fetch } = this
    const url = stripFragment(request.url)
    const isStale = request.method === 'GET' && request.cache === 'default' && this.#staleUrls.has(url)
    const response = await fetch(request, isStale ? { ...init, cache: 'no-cache' } as RequestInit : init)
    if (isStale && response.ok) this.#staleUrls.delete(url)
    return response
  }
}
