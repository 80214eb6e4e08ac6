import { trimSpace, type HeaderMap } from '../../headers.js'
import { stripQuery } from '../url.js'
import type { Cookie, CookieJar } from './jar.js'
import { defaultPath, domainMatches, parseSetCookie, pathMatches, trimmedPair } from './parse.js'

/** The `cookie` header that a browser would send to `url` after taking in the jar. Empty for none. */
export function buildCookieHeader (headers: HeaderMap, jar: CookieJar, url: string, batchUrl: string): string {
  const changed = [...jar.cookies.values()].filter(({ name, domain, path, rank }) =>
    name !== '' && rank > jar.clearedAt && pathMatches(stripQuery(url), path) && (domain === '' || isOwn(domain, headers)))

  const kept = jar.clearedAt > 0 || !headers.cookie ? [] : headers.cookie.split(';').map(trimSpace)
  const keptNames = kept.map((pair) => trimmedPair(pair)[0])
  // The caller sent only the cookies whose path covers the batch's URL, those with longer paths first (section 5.4).
  for (const { name, path } of changed.filter((cookie) => pathMatches(stripQuery(batchUrl), cookie.path))) {
    const at = path === '/' ? keptNames.lastIndexOf(name) : keptNames.indexOf(name)
    if (at !== -1) for (const list of [kept, keptNames]) list.splice(at, 1)
  }

  const set = changed.filter(({ value }) => value !== undefined).sort((a, b) => b.path.length - a.path.length)
  const goesFirst = ({ name, path }: Cookie): boolean => path !== '/' && keptNames.includes(name)
  const pairs = (cookies: Cookie[]): string[] => cookies.map(({ name, value }) => `${name}=${value}`)
  return [...pairs(set.filter(goesFirst)), ...kept, ...pairs(set.filter((cookie) => !goesFirst(cookie)))].join('; ')
}

/** A proxy may have rewritten `host`, so each header that can name the public host counts. */
function isOwn (domain: string, { host, origin, forwarded, 'x-forwarded-host': forwardedHost }: HeaderMap): boolean {
  const words = [host, origin, forwarded, forwardedHost].join().toLowerCase().split(/[^\w.-]+/)
  return words.some((word) => domainMatches(word, domain))
}

/** The `set-cookie` lines for the batch's response: one for each cookie. The calls' replace the batch's `own`. */
export function buildSetCookieLines (own: readonly string[], jar: CookieJar, batchUrl: string): string[] {
  const batchPath = defaultPath(batchUrl)
  const ofCalls = [...jar.cookies.values()].sort((a, b) => a.rank - b.rank).map(({ line, path, hasDefaultPath }) =>
    // A browser scopes a cookie without a path by the URL that it asked for, and that is now the batch's.
    hasDefaultPath && path !== batchPath ? `${line}; Path=${path}` : line)
  return [...own.filter((line) => !jar.cookies.has(parseSetCookie(line, batchUrl).key)), ...ofCalls]
}
