// The client runs in pages, workers, Node and React Native. These functions find out what the platform offers.

interface BrowserGlobals {
  document?: { baseURI: string }
  location?: { href: string }
  performance?: { getEntriesByType?: (type: string) => Array<{ name: string, nextHopProtocol?: string }> }
}

const browser = globalThis as BrowserGlobals

/** Returns the URL against which `fetch` resolves a relative URL. Only a page or a worker has one. */
export function getPageUrl (): string | undefined {
  return browser.document?.baseURI ?? browser.location?.href
}

/** React Native's polyfill of `fetch` has no streams, and handles bytes poorly. */
export function hasStreams (): boolean {
  return 'body' in Response.prototype
}

/** Whether the browser reports HTTP/1.x for its latest request to the origin. It is false if nothing is known. */
export function isKnownHttp1 (origin: string): boolean {
  if (getPageUrl() === undefined) return false
  const entries = ['navigation', 'resource'].flatMap((type) => browser.performance?.getEntriesByType?.(type) ?? [])
  const latest = entries.findLast(({ name, nextHopProtocol }) => nextHopProtocol && name.startsWith(`${origin}/`))
  return latest?.nextHopProtocol?.startsWith('http/1') === true
}
