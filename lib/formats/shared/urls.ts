import { malformed, quote } from '../../errors.js'
import { splitPair } from '../../batch/url.js'

/** The still-encoded `name=value` pairs of a query or form. */
export function pairsOf (encoded: string): string[] {
  return encoded.split('&').filter((pair) => pair !== '')
}

export function queryPairsOf (url: string): string[] {
  const mark = url.indexOf('?')
  return mark === -1 ? [] : pairsOf(url.slice(mark + 1))
}

/** Decodes once. Unlike `URLSearchParams`, it refuses what it cannot decode instead of altering it. */
export function decodeComponent (encoded: string): string {
  if (!/[%+]/.test(encoded)) return encoded
  try {
    return decodeURIComponent(encoded.replaceAll('+', ' '))
  } catch {
    throw malformed(`${quote(encoded)} is not percent-encoded UTF-8. Encode it with encodeURIComponent`)
  }
}

/** The decoded names in a query or form. */
export function namesIn (encoded: string): Set<string> {
  return new Set(new URLSearchParams(encoded).keys())
}

/** The still-encoded pairs of a query, by decoded name. */
export function queryByName (url: string): Array<[name: string, pair: string]> {
  return queryPairsOf(url).map((pair) => [decodeComponent(splitPair(pair)[0]), pair])
}

/** Adds the pairs whose names the URL does not have yet. */
export function withDefaultQuery (url: string, pairs: ReadonlyArray<readonly [name: string, pair: string]>): string {
  if (pairs.length === 0) return url
  const [target] = url.split('#', 1)
  const own = namesIn(queryPairsOf(target).join('&'))
  const added = pairs.filter(([name]) => !own.has(name)).map(([, pair]) => pair)
  return added.length === 0 ? url : `${target}${target.includes('?') ? '&' : '?'}${added.join('&')}`
}

/** Puts a relative URL into a directory. One that names a host is left for the core to refuse. */
export function underDirectory (directory: string, url: string): string {
  return /^(?:[a-z][a-z\d+.-]*:)?\/\//i.test(url) ? url : directory + url.replace(/^\//, '')
}
