// Reads `set-cookie` lines as RFC 6265 has a browser read them.

import { trimSpace } from '../../headers.js'
import { urlDirectory, splitPair } from '../url.js'

export interface SetCookie {
  /** The same for two lines of which a browser would keep one. */
  readonly key: string
  readonly name: string
  /** `undefined` if the line clears the cookie. */
  readonly value: string | undefined
  /** Empty for a cookie of the host alone. */
  readonly domain: string
  readonly path: string
  /** Whether the path comes from the URL that was asked for. */
  readonly hasDefaultPath: boolean
  readonly line: string
}

/** Section 5.2. */
export function parseSetCookie (line: string, url: string): SetCookie {
  const [pair, ...rest] = line.split(';')
  const [name, value] = pair.includes('=') ? trimmedPair(pair) : ['', trimSpace(pair)]
  let maxAge: number | undefined
  let expires: number | undefined
  let domain = ''
  let path: string | undefined
  let partitioned = false
  for (const [attribute, given] of rest.map(trimmedPair)) {
    switch (attribute.toLowerCase()) {
      case 'max-age': if (/^-?\d+$/.test(given)) maxAge = Number(given); break
      case 'expires': if (!Number.isNaN(Date.parse(given))) expires = Date.parse(given); break
      case 'domain': if (given !== '') domain = given.replace(/^\./, '').toLowerCase(); break
      case 'path': path = given.startsWith('/') ? given : undefined; break
      case 'partitioned': partitioned = true
    }
  }
  const cleared = maxAge === undefined ? expires !== undefined && expires <= Date.now() : maxAge <= 0
  const hasDefaultPath = path === undefined
  path ??= defaultPath(url)
  const key = [name, domain, path, partitioned].join(';')
  return { key, name, value: cleared ? undefined : value, domain, path, hasDefaultPath, line }
}

export function trimmedPair (pair: string): [name: string, value: string] {
  const [name, value] = splitPair(pair)
  return [trimSpace(name), trimSpace(value)]
}

/** Section 5.1.4. A ";" is escaped, or a call's URL could add attributes to the cookie. */
export function defaultPath (url: string): string {
  return urlDirectory(url).slice(0, -1).replaceAll(';', '%3B') || '/'
}

/** Section 5.1.4. */
export function pathMatches (path: string, cookiePath: string): boolean {
  return path === cookiePath || path.startsWith(cookiePath.endsWith('/') ? cookiePath : `${cookiePath}/`)
}

/** Section 5.1.3. */
export function domainMatches (host: string, domain: string): boolean {
  return `.${host}`.endsWith(`.${domain}`)
}
