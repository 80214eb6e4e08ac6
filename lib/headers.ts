import type { IncomingHttpHeaders } from 'node:http'

/** Header values by lower-case name. */
export type HeaderMap = Record<string, string>

/**
 * Headers that belong to one connection (RFC 9110, section 7.6.1). Those that `connection` merely names are not
 * treated so: `connection: x-forwarded-for` would strip from every call what a proxy has set.
 */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection', 'keep-alive', 'proxy-connection', 'proxy-authenticate', 'proxy-authorization',
  'te', 'trailer', 'transfer-encoding', 'upgrade', 'http2-settings'
])

/** RFC 9110, section 5.1. */
export function isHeaderName (name: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name)
}

/** RFC 9110, section 5.5. */
export function isHeaderValue (value: string): boolean {
  return !/[^\t -~\x80-\xff]/.test(value)
}

/** Takes off spaces, tabs and a CR. `trim()` would also take the byte 0xA0, with which UTF-8 text can end. */
export function trimSpace (text: string): string {
  let start = 0
  let end = text.length
  while (start < end && isSpace(text.charCodeAt(start))) start++
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

const isSpace = (code: number): boolean => code === 0x20 || code === 0x09 || code === 0x0d

export function toRawHeaders (headers: HeaderMap): string[] {
  const raw: string[] = []
  for (const name of Object.keys(headers)) raw.push(name, headers[name])
  return raw
}

/** Whether a browser says that a page of another origin caused the request. */
export function isCrossOrigin ({ origin, 'sec-fetch-site': site }: IncomingHttpHeaders, host: string): boolean {
  if (site !== undefined) return site !== 'same-origin' && site !== 'none'
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== host
}
