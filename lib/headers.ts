import type { IncomingHttpHeaders } from 'node:http'

/** Header values by lower-case name. */
export type HeaderMap = Record<string, string>

/**
 * These headers belong to one connection (RFC 9110, section 7.6.1). A header that `connection` merely names is not
 * treated as one of them, because `connection: x-forwarded-for` would then strip what a proxy has set from every call.
 */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection', 'keep-alive', 'proxy-connection', 'proxy-authenticate', 'proxy-authorization',
  'te', 'trailer', 'transfer-encoding', 'upgrade', 'http2-settings'
])

/** Whether the name is a token (RFC 9110, section 5.1). */
export function isHeaderName (name: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name)
}

/** Whether the value has only tabs and printable Latin-1 characters (RFC 9110, section 5.5). */
export function isHeaderValue (value: string): boolean {
  return !/[^\t -~\x80-\xff]/.test(value)
}

/** Trims spaces, tabs and CRs. `trim()` would also remove the byte 0xA0, with which UTF-8 text can end. */
export function trimSpace (text: string): string {
  let start = 0
  let end = text.length
  while (start < end && isSpace(text.charCodeAt(start))) start++
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

const isSpace = (code: number): boolean => code === 0x20 || code === 0x09 || code === 0x0d

/** Lists names and values in turn, as Node's `rawHeaders` does. */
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
