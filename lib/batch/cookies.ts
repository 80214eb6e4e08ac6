import { directoryOf, pathOf, splitPair } from './url.js'

interface Cookie {
  readonly name: string
  /** `undefined` if the cookie was cleared. */
  readonly value: string | undefined
  readonly path: string
  /** Of the call that set it. The higher one wins. */
  readonly rank: number
}

/** By name and path. */
export type CookieJar = ReadonlyMap<string, Cookie>

/** A call that has ended, as far as cookies go. */
interface Setter {
  readonly call: { readonly rank: number }
  readonly result: { readonly cookies: readonly string[] }
  readonly url?: string
  readonly jar?: CookieJar
}

/** The cookies that a call's dependencies, near and far, have set or cleared. */
export function jarFor (dependencies: readonly Setter[]): CookieJar | undefined {
  if (dependencies.length === 0) return
  if (dependencies.length === 1 && dependencies[0].result.cookies.length === 0) return dependencies[0].jar

  const jar = new Map<string, Cookie>()
  const keep = (cookie: Cookie): void => {
    const key = `${cookie.name};${cookie.path}`
    if (cookie.rank >= (jar.get(key)?.rank ?? 0)) jar.set(key, cookie)
  }
  for (const earlier of new Set(dependencies.map((dependency) => dependency.jar))) earlier?.forEach(keep)
  for (const { result, call: { rank } } of dependencies) {
    for (const line of result.cookies) keep(parseSetCookie(line, rank))
  }
  return jar
}

/** The `cookie` header that a browser would send to `url` after taking in the jar. Empty for none. */
export function applyJar (header: string | undefined, jar: CookieJar, url: string): string {
  const path = pathOf(url)
  const changed = [...jar.values()].filter((cookie) => pathMatches(path, cookie.path))
  const names = new Set(changed.map(({ name }) => name))
  const kept = (header?.split(';') ?? []).map((pair) => pair.trim()).filter((pair) => !names.has(trimmedPair(pair)[0]))
  const set = changed
    .filter(({ value }) => value !== undefined)
    .sort((a, b) => b.path.length - a.path.length)
    .map(({ name, value }) => `${name}=${value}`)
  return [...kept, ...set].join('; ')
}

/** The `set-cookie` lines for the batch's response. Of identical lines (a rolling session) only the last is kept. */
export function cookiesToSet (calls: readonly Setter[], batchUrl: string): string[] {
  const lines = new Set<string>()
  for (const call of calls.filter(({ result }) => result.cookies.length > 0).sort((a, b) => a.call.rank - b.call.rank)) {
    const ownPath = defaultPath(call.url as string)
    for (const given of call.result.cookies) {
      // A browser scopes a cookie without a path by the URL that it asked for, and that is now the batch's.
      const line = attributesOf(given).has('path') || ownPath === defaultPath(batchUrl) ? given : `${given}; Path=${ownPath}`
      lines.delete(line)
      lines.add(line)
    }
  }
  return [...lines]
}

/** RFC 6265, section 5.2. A cookie without a path reaches every dependant. */
function parseSetCookie (line: string, rank: number): Cookie {
  const [name, value] = trimmedPair(line.split(';', 1)[0])
  const attributes = attributesOf(line)
  const maxAge = Number.parseInt(attributes.get('max-age') ?? '')
  const cleared = Number.isNaN(maxAge) ? Date.parse(attributes.get('expires') ?? '') <= Date.now() : maxAge <= 0
  return { name, value: cleared ? undefined : value, path: attributes.get('path') ?? '/', rank }
}

function attributesOf (line: string): Map<string, string> {
  return new Map(line.split(';').slice(1).map(trimmedPair).map(([name, value]) => [name.toLowerCase(), value]))
}

function trimmedPair (pair: string): [name: string, value: string] {
  const [name, value] = splitPair(pair)
  return [name.trim(), value.trim()]
}

/** RFC 6265, section 5.1.4. A ";" is escaped, or a call's URL could add attributes to the cookie. */
function defaultPath (url: string): string {
  return directoryOf(url).slice(0, -1).replaceAll(';', '%3B') || '/'
}

function pathMatches (path: string, cookiePath: string): boolean {
  return path === cookiePath || path.startsWith(cookiePath.endsWith('/') ? cookiePath : `${cookiePath}/`)
}
