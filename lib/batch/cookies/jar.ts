import type { CallResponse } from '../../dispatch/call-response.js'
import { isRead } from '../plan/request.js'
import { parseSetCookie, type SetCookie } from './parse.js'

export interface Cookie extends SetCookie {
  /** Of the call that set it. */
  readonly rank: number
  /**
   * The rank of the last call that decided it: a write, or one that cleared it. A read only renews what it was sent,
   * so it takes this from the cookie that it replaces, and cannot undo a decision that it has not seen.
   */
  readonly decidedAt: number
}

/** What calls have done to the caller's cookies. */
export interface CookieJar {
  readonly cookies: ReadonlyMap<string, Cookie>
  /** The rank of the last call that cleared them all with `Clear-Site-Data`, or 0. */
  readonly clearedAt: number
}

interface Setter {
  readonly rank: number
  readonly method: string
  readonly url: string
}

const CLEARS_COOKIES = /"(?:cookies|\*)"/

/** The jar that a call was sent with, and what its response has changed. */
export function applyResponseCookies (before: CookieJar | undefined, result: CallResponse, setter: Setter): CookieJar | undefined {
  const clearsAll = CLEARS_COOKIES.test(result.siteHeaders?.['clear-site-data'] ?? '')
  if (result.cookies.length === 0 && !clearsAll) return before

  const { rank, method, url } = setter
  const cookies = new Map(before?.cookies)
  for (const line of result.cookies) {
    const cookie = parseSetCookie(line, url)
    const decidedAt = isRead(method) && cookie.value !== undefined ? cookies.get(cookie.key)?.decidedAt ?? 0 : rank
    cookies.delete(cookie.key)
    cookies.set(cookie.key, { ...cookie, rank, decidedAt })
  }
  return { cookies, clearedAt: clearsAll ? rank : before?.clearedAt ?? 0 }
}

export function mergeJars (calls: ReadonlyArray<{ readonly jar?: CookieJar }>): CookieJar | undefined {
  if (calls.length <= 1) return calls[0]?.jar
  const jars = [...new Set(calls.map(({ jar }) => jar))].filter((jar) => jar !== undefined)
  if (jars.length <= 1) return jars[0]

  const cookies = new Map<string, Cookie>()
  let clearedAt = 0
  for (const jar of jars) {
    clearedAt = Math.max(clearedAt, jar.clearedAt)
    for (const cookie of jar.cookies.values()) {
      const other = cookies.get(cookie.key)
      if (other !== undefined && (cookie.decidedAt - other.decidedAt || cookie.rank - other.rank) <= 0) continue
      cookies.delete(cookie.key)
      cookies.set(cookie.key, cookie)
    }
  }
  return { cookies, clearedAt }
}
