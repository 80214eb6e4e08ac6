// Reads queries and forms, and turns the URL of a vendor's call into a path without `basePath`, as a `CallSpec` has it.

import { invalidCallError, malformedBatchError, quote } from '../../errors/index.js'
import { splitPair, stripBasePath } from '../../batch/url.js'

/** Where the batch was sent. */
export interface BatchOrigin {
  readonly host: string
  readonly basePath: string
}

/** A query parameter: its decoded name, and the whole `name=value` as it was encoded. */
export type QueryParameter = readonly [name: string, encodedPair: string]

const ABSOLUTE_URL = /^(?:[a-z][a-z\d+.-]*:)?\/\//i
const HTTP_ORIGIN = /^(https?:\/\/)[\w.:[\]-]+(?=[/?]|$)/i

/** Splits a query or a form into its `name=value` pairs, which stay encoded. */
export function splitForm (encoded: string): string[] {
  return encoded.split('&').filter((pair) => pair !== '')
}

/** Splits the query of a URL into its `name=value` pairs, which stay encoded. */
export function splitQuery (url: string): string[] {
  const questionMark = url.indexOf('?')
  return questionMark === -1 ? [] : splitForm(url.slice(questionMark + 1))
}

/** Decodes a name or a value. Unlike `URLSearchParams`, it refuses what it cannot decode instead of altering it. */
export function decodeComponent (encoded: string): string {
  if (!/[%+]/.test(encoded)) return encoded
  try {
    return decodeURIComponent(encoded.replaceAll('+', ' '))
  } catch {
    throw malformedBatchError(`${quote(encoded)} is not percent-encoded UTF-8. Encode it with encodeURIComponent`)
  }
}

export function listFormNames (encoded: string): Set<string> {
  return new Set(new URLSearchParams(encoded).keys())
}

export function listQueryParameters (url: string): QueryParameter[] {
  return splitQuery(url).map((pair) => [decodeComponent(splitPair(pair)[0]), pair])
}

/** Adds each of the parameters whose name the URL does not have yet. */
export function addDefaultQuery (url: string, defaults: readonly QueryParameter[]): string {
  if (defaults.length === 0) return url
  const [withoutFragment] = url.split('#', 1)
  const ownNames = listFormNames(splitQuery(withoutFragment).join('&'))
  const added = defaults.filter(([name]) => !ownNames.has(name)).map(([, pair]) => pair)
  if (added.length === 0) return url
  return `${withoutFragment}${withoutFragment.includes('?') ? '&' : '?'}${added.join('&')}`
}

/**
 * Returns the path and query of an absolute URL on the batch's own host, and `undefined` for any other URL. Either
 * scheme counts, because a proxy may have ended the TLS.
 */
export function stripOwnOrigin (url: string, host: string): string | undefined {
  const [origin, scheme] = HTTP_ORIGIN.exec(url) ?? ['', '']
  const ownOrigin = scheme + host
  if (!URL.canParse(origin) || !URL.canParse(ownOrigin) || new URL(origin).host !== new URL(ownOrigin).host) return
  // The URL is cut as text, because a parser would resolve the dot segments that the check of a call must refuse.
  const path = url.slice(origin.length)
  return path.startsWith('/') ? path : `/${path}`
}

/**
 * Prepares a URL that a client has not encoded. Spaces before it are dropped, as a URL parser drops them. A "#" inside
 * a quoted literal, as in `$filter=Name eq 'C#'`, is text and starts no fragment.
 */
export function cleanUrl (url: string): string {
  return url.replace(/^ +/, '').replace(/'[^']*'/g, (literal) => literal.replaceAll('#', '%23'))
}

/** Resolves a call's URL. An absolute one must be within this API, and any other goes to `resolveRelative`. */
export function resolveCallUrl (
  name: string,
  url: string,
  { host, basePath }: BatchOrigin,
  resolveRelative: (url: string) => string
): string {
  if (!ABSOLUTE_URL.test(url)) return resolveRelative(url)
  const pathFromRoot = stripOwnOrigin(url, host)
  const path = pathFromRoot && stripBasePath(pathFromRoot, basePath)
  if (path === undefined) {
    throw invalidCallError(name, 'url', `is ${quote(url)}, which is outside this API. Send a path of it`)
  }
  return path
}

/** A client that writes a path from the root includes `basePath`, which would otherwise be put before it twice. */
export function removeBasePathIfPresent (path: string, { basePath }: BatchOrigin): string {
  return stripBasePath(path, basePath) ?? path
}

/** `directory` ends with a slash, and `url` may start with one. */
export function joinPath (directory: string, url: string): string {
  return directory + url.replace(/^\//, '')
}
