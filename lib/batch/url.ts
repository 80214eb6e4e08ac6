export const MAX_URL_BYTES = 8 * 1024
const TOO_LONG = `is longer than ${MAX_URL_BYTES} bytes. Move the data into a body`

/** This matches the URLs that are valid and need no encoding, which nearly all URLs are. */
const PLAIN_URL = /^\/(?![/.])(?:[\w!$&()*+,:;=@~-]|\/(?!\.)|\.)*(?:\?[\w!$%&()*+,./:;=?@[\]~-]+)?$/
/** An escaped slash or a ";" ends a segment too, for the router, proxy or file server that reads it so. */
const DOT_SEGMENT = /(?:\/|%2f|%5c)(?:\.|%2e){1,2}(?:[/;]|%2f|%5c|$)/i

const isPlain = (url: string): boolean => url.length <= MAX_URL_BYTES && PLAIN_URL.test(url)

export function stripQuery (url: string): string {
  return url.split(/[?#]/, 1)[0]
}

/** Returns the path up to and including its last slash. */
export function urlDirectory (url: string): string {
  const path = stripQuery(url)
  return path.slice(0, path.lastIndexOf('/') + 1)
}

/** Returns what follows `basePath` in a URL, or `undefined` if the URL is outside it. */
export function stripBasePath (url: string, basePath: string): string | undefined {
  return url.startsWith(`${basePath}/`) ? url.slice(basePath.length) : undefined
}

/**
 * Says why a call may not have this URL, if there is a reason. Dot segments and backslashes are refused because
 * `inject()` would resolve them, whereas a request on a socket keeps them.
 */
export function findUrlProblem (url: string): string | undefined {
  if (isPlain(url)) return
  if (url.length > MAX_URL_BYTES) return TOO_LONG
  if (!/^\/(?!\/)/.test(url)) return 'must be a path that starts with one "/", such as "/users/7"'
  if (url.includes('\\')) return 'has a backslash. Write "/", or "%5C" for the character'
  if (/[^ -~\x80-\uffff]/.test(url)) return 'has a control character. Remove it or percent-encode it'
  if (DOT_SEGMENT.test(stripQuery(url.trimEnd()))) return 'has a "." or ".." segment. Write the full path'
  if (encodeUrl(url).length > MAX_URL_BYTES) return TOO_LONG
}

/** Returns the request target that a browser would send for a valid URL. */
export function encodeUrl (url: string): string {
  if (isPlain(url)) return url
  const { pathname, search } = new URL(`http://localhost${url}`)
  return pathname + search
}

/** Undoes the escapes that change nothing (RFC 3986, section 6.2.2.2), so that a comparison of paths is not fooled. */
export function normaliseUrl (url: string): string {
  return url.replace(/%[\da-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(Number.parseInt(escape.slice(1), 16))
    return /[\w.~-]/.test(character) ? character : escape
  })
}

/** Splits `name=value` at its first "=". Without one, the value is empty. */
export function splitPair (pair: string): [name: string, value: string] {
  const equals = pair.indexOf('=')
  return equals === -1 ? [pair, ''] : [pair.slice(0, equals), pair.slice(equals + 1)]
}
