// Turns a cookie jar into headers: `cookie` for a later call, and `set-cookie` for the batch's response.

import { trimSpace, type HeaderMap } from '../../headers.js'
import { stripQuery } from '../url.js'
import type { Cookie, CookieJar } from './jar.js'
import { domainMatches, getDefaultPath, parseSetCookie, pathMatches, splitAndTrimPair } from './parse.js'

/** Builds the `cookie` header that a browser would send to `url` after storing the jar's cookies. It may be empty. */
export function buildCookieHeader (headers: HeaderMap, jar: CookieJar, url: string, batchUrl: string): string {
  const changed = [...jar.cookies.values()].filter(({ name, domain, path, rank }) =>
    name !== '' && rank > jar.clearedAt && pathMatches(stripQuery(url), path) && isOwnDomain(domain, headers))

  const callerPairs = jar.clearedAt > 0 || !headers.cookie ? [] : headers.cookie.split(';').map(trimSpace)
  const callerNames = callerPairs.map((pair) => splitAndTrimPair(pair)[0])
  // The caller sent only the cookies whose path covers the batch's URL, so only those can be replaced. A browser lists
  // longer paths first (RFC 6265, section 5.4), which tells two cookies of one name apart.
  for (const { name, path } of changed.filter((cookie) => pathMatches(stripQuery(batchUrl), cookie.path))) {
    const index = path === '/' ? callerNames.lastIndexOf(name) : callerNames.indexOf(name)
    if (index === -1) continue
    callerPairs.splice(index, 1)
    callerNames.splice(index, 1)
  }

  const added = changed.filter(({ value }) => value !== undefined).sort((a, b) => b.path.length - a.path.length)
  const shadowsCallerCookie = ({ name, path }: Cookie): boolean => path !== '/' && callerNames.includes(name)
  return [
    ...added.filter(shadowsCallerCookie).map(formatPair),
    ...callerPairs,
    ...added.filter((cookie) => !shadowsCallerCookie(cookie)).map(formatPair)
  ].join('; ')
}

const formatPair = ({ name, value }: Cookie): string => `${name}=${value}`

/** A proxy may have rewritten `host`, so every header that can name the public host counts. */
function isOwnDomain (domain: string, headers: HeaderMap): boolean {
  if (domain === '') return true
  const { host, origin, forwarded, 'x-forwarded-host': forwardedHost } = headers
  const hosts = [host, origin, forwarded, forwardedHost].join().toLowerCase().split(/[^\w.-]+/)
  return hosts.some((candidate) => domainMatches(candidate, domain))
}

/** Builds one `set-cookie` line for each cookie. A call's line replaces the batch's own line for the same cookie. */
export function buildSetCookieLines (batchLines: readonly string[], jar: CookieJar, batchUrl: string): string[] {
  const batchPath = getDefaultPath(batchUrl)
  const callLines = [...jar.cookies.values()]
    .sort((a, b) => a.rank - b.rank)
    // A browser scopes a cookie without a path by the URL that it requested, which is the batch's and not the call's.
    .map(({ line, path, hasDefaultPath }) => hasDefaultPath && path !== batchPath ? `${line}; Path=${path}` : line)
  return [...batchLines.filter((line) => !jar.cookies.has(parseSetCookie(line, batchUrl).key)), ...callLines]
}
