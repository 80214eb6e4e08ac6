// A jar records what calls have done to the caller's cookies. Each call starts with the merged jars of its
// dependencies, so it sees what a browser would have sent after those calls. Jars are never changed in place.

import type { CallResponse } from '../../dispatch/call-response.js'
import { isRead } from '../plan/request.js'
import { parseSetCookie, type SetCookie } from './parse.js'

export interface Cookie extends SetCookie {
  /** The rank of the call that set the cookie. */
  readonly rank: number
  /**
   * The rank of the last call that deliberately changed the cookie, which is a write or a call that cleared it. A read
   * only renews the cookie that it was sent, so it inherits this rank and cannot undo a logout that it has not seen.
   */
  readonly decidedAt: number
}

export interface CookieJar {
  readonly cookies: ReadonlyMap<string, Cookie>
  /** The rank of the last call that cleared all cookies with `Clear-Site-Data`, or 0 if none did. */
  readonly clearedAt: number
}

interface SentCall {
  readonly rank: number
  readonly method: string
  readonly url: string
}

const CLEARS_COOKIES = /"(?:cookies|\*)"/

/** Returns the jar that a call was sent with, plus the changes that its response makes. */
export function applyResponseCookies (
  jar: CookieJar | undefined,
  response: CallResponse,
  { rank, method, url }: SentCall
): CookieJar | undefined {
  const clearsAll = CLEARS_COOKIES.test(response.siteHeaders?.['clear-site-data'] ?? '')
  if (response.cookies.length === 0 && !clearsAll) return jar

  const cookies = new Map(jar?.cookies)
  for (const line of response.cookies) {
    const cookie = parseSetCookie(line, url)
    const isRenewal = isRead(method) && cookie.value !== undefined
    const decidedAt = isRenewal ? cookies.get(cookie.key)?.decidedAt ?? 0 : rank
    setAsNewest(cookies, { ...cookie, rank, decidedAt })
  }
  return { cookies, clearedAt: clearsAll ? rank : jar?.clearedAt ?? 0 }
}

/** Where two jars have the same cookie, the later decision wins, and after that the later call. */
export function mergeJars (calls: ReadonlyArray<{ readonly jar?: CookieJar }>): CookieJar | undefined {
  if (calls.length <= 1) return calls[0]?.jar
  if (calls.every(({ jar }) => jar === undefined)) return
  const jars = [...new Set(calls.map(({ jar }) => jar))].filter((jar) => jar !== undefined)
  if (jars.length === 1) return jars[0]

  const cookies = new Map<string, Cookie>()
  let clearedAt = 0
  for (const jar of jars) {
    clearedAt = Math.max(clearedAt, jar.clearedAt)
    for (const cookie of jar.cookies.values()) {
      const other = cookies.get(cookie.key)
      if (other === undefined || supersedes(cookie, other)) setAsNewest(cookies, cookie)
    }
  }
  return { cookies, clearedAt }
}

function supersedes (cookie: Cookie, other: Cookie): boolean {
  return cookie.decidedAt === other.decidedAt ? cookie.rank > other.rank : cookie.decidedAt > other.decidedAt
}

/** A `Map` keeps the position of a key that is set again, so the key is deleted first. */
function setAsNewest (cookies: Map<string, Cookie>, cookie: Cookie): void {
  cookies.delete(cookie.key)
  cookies.set(cookie.key, cookie)
}
