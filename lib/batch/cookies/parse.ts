// Reads `set-cookie` lines as a browser does. The section numbers in this file are those of RFC 6265.

import { trimSpace } from '../../headers.js'
import { urlDirectory, splitPair } from '../url.js'
import { parseCookieDate } from './date.js'

export interface SetCookie {
  /** Two lines have the same key if a browser would keep only the later one. */
  readonly key: string
  readonly name: string
  /** The value is `undefined` if the line clears the cookie. */
  readonly value: string | undefined
  /** The domain is empty for a cookie that belongs to the host alone. */
  readonly domain: string
  readonly path: string
  /** Whether the line has no `Path`, so that the path comes from the request's URL. */
  readonly hasDefaultPath: boolean
  readonly line: string
}

interface Attributes {
  maxAge?: number
  expires?: number
  domain?: string
  path?: string
  partitioned?: boolean
}

/** Parses one line of the response to `url` (section 5.2). */
export function parseSetCookie (line: string, url: string): SetCookie {
  const [pair, ...attributes] = line.split(';')
  const [name, value] = pair.includes('=') ? splitAndTrimPair(pair) : ['', trimSpace(pair)]
  const { maxAge, expires, domain = '', path: givenPath, partitioned = false } = parseAttributes(attributes)
  const isCleared = maxAge === undefined ? expires !== undefined && expires <= Date.now() : maxAge <= 0
  const path = givenPath ?? getDefaultPath(url)
  return {
    key: [name, domain, path, partitioned].join(';'),
    name,
    value: isCleared ? undefined : value,
    domain,
    path,
    hasDefaultPath: givenPath === undefined,
    line
  }
}

/** An attribute with an invalid value is ignored, except that an invalid `Path` restores the default path. */
function parseAttributes (pairs: string[]): Attributes {
  const attributes: Attributes = {}
  for (const [name, value] of pairs.map(splitAndTrimPair)) {
    switch (name.toLowerCase()) {
      case 'max-age':
        if (/^-?\d+$/.test(value)) attributes.maxAge = Number(value)
        break
      case 'expires':
        attributes.expires = parseCookieDate(value) ?? attributes.expires
        break
      case 'domain':
        if (value !== '') attributes.domain = value.replace(/^\./, '').toLowerCase()
        break
      case 'path':
        attributes.path = value.startsWith('/') ? value : undefined
        break
      case 'partitioned':
        attributes.partitioned = true
    }
  }
  return attributes
}

export function splitAndTrimPair (pair: string): [name: string, value: string] {
  const [name, value] = splitPair(pair)
  return [trimSpace(name), trimSpace(value)]
}

/** Implements section 5.1.4. A ";" is escaped, because a call's URL could otherwise add attributes to the cookie. */
export function getDefaultPath (url: string): string {
  return urlDirectory(url).slice(0, -1).replaceAll(';', '%3B') || '/'
}

/** Whether a cookie with `cookiePath` is sent to `path` (section 5.1.4). */
export function pathMatches (path: string, cookiePath: string): boolean {
  return path === cookiePath || path.startsWith(cookiePath.endsWith('/') ? cookiePath : `${cookiePath}/`)
}

/** Whether a cookie with `domain` is sent to `host` (section 5.1.3). */
export function domainMatches (host: string, domain: string): boolean {
  return `.${host}`.endsWith(`.${domain}`)
}
