import { invalidCallError, malformedBatchError, quote } from '../../errors/index.js'
import { splitPair, stripBasePath } from '../../batch/url.js'

/** The still-encoded `name=value` pairs of a query or form. */
export function pairsOf (encoded: string): string[] {
  return encoded.split('&').filter((pair) => pair !== '')
}

export function splitQuery (url: string): string[] {
  const mark = url.indexOf('?')
  return mark === -1 ? [] : pairsOf(url.slice(mark + 1))
}

/** Decodes once. Unlike `URLSearchParams`, it refuses what it cannot decode instead of altering it. */
export function decodeComponent (encoded: string): string {
  if (!/[%+]/.test(encoded)) return encoded
  try {
    return decodeURIComponent(encoded.replaceAll('+', ' '))
  } catch {
    throw malformedBatchError(`${quote(encoded)} is not percent-encoded UTF-8. Encode it with encodeURIComponent`)
  }
}

/** The decoded names in a query or form. */
export function namesIn (encoded: string): Set<string> {
  return new Set(new URLSearchParams(encoded).keys())
}

/** The still-encoded pairs of a query, by decoded name. */
export function queryByName (url: string): Array<[name: string, pair: string]> {
  return splitQuery(url).map((pair) => [decodeComponent(splitPair(pair)[0]), pair])
}

/** Adds the pairs whose names the URL does not have yet. */
export function withDefaultQuery (url: string, pairs: ReadonlyArray<readonly [name: string, pair: string]>): string {
  if (pairs.length === 0) return url
  const [target] = url.split('#', 1)
  const own = namesIn(splitQuery(target).join('&'))
  const added = pairs.filter(([name]) => !own.has(name)).map(([, pair]) => pair)
  return added.length === 0 ? url : `${target}${target.includes('?') ? '&' : '?'}${added.join('&')}`
}

/** Where the batch was sent. */
export interface BatchOrigin {
  readonly host: string
  readonly basePath: string
}

const ABSOLUTE_URL = /^(?:[a-z][a-z\d+.-]*:)?\/\//i
const HTTP_URL = /^(https?:\/\/)([\w.:[\]-]+)(?=[/?]|$)/i

/**
 * A vendor's URL as the core takes it. An absolute one must be on the batch's own host, in either scheme, since a proxy
 * may have ended the TLS. Any other goes through `relative`.
 */
export function callUrl (name: string, url: string, site: BatchOrigin, relative: (url: string) => string): string {
  if (!ABSOLUTE_URL.test(url)) return relative(url)
  const [origin, scheme] = HTTP_URL.exec(url) ?? ['', '']
  const own = scheme + site.host
  const isOwn = URL.canParse(origin) && URL.canParse(own) && new URL(origin).host === new URL(own).host
  // Cut as text: a parser would resolve the dot segments that the core has to refuse.
  const path = isOwn ? stripBasePath(url.slice(origin.length).replace(/^(?!\/)/, '/'), site.basePath) : undefined
  if (path === undefined) {
    throw invalidCallError(name, 'url', `is ${quote(url)}, which is outside this API. Send a path of it`)
  }
  return path
}

/** A client that writes a path from the root includes `basePath`, which the core would put before it once more. */
export function fromRoot (path: string, { basePath }: BatchOrigin): string {
  return stripBasePath(path, basePath) ?? path
}

export function underDirectory (directory: string, url: string): string {
  return directory + url.replace(/^\//, '')
}
