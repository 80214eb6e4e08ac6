import { withoutFragment } from './call.mjs'

/** More than a page writes to between two reads of one URL. */
const MOST_STALE = 1000

/** Sends a request as plain `fetch` would, with all of the caller's `init`. */
type SendAlone = (request: Request, init: RequestInit) => Promise<Response>

/** A browser drops a URL from its cache when it sees a write to it, and it does not see a batched one. */
type NoteWrite = (request: Request) => void

export function createLoneSender (send: typeof fetch): [SendAlone, NoteWrite] {
  const stale = new Set<string>()
  const sendAlone: SendAlone = async (request, { method, headers, body, ...init }) => {
    const url = withoutFragment(request)
    const refresh = request.method === 'GET' && request.cache === 'default' && stale.has(url)
    const response = await send(request, refresh ? { ...init, cache: 'no-cache' } as RequestInit : init)
    if (refresh && response.ok) stale.delete(url)
    return response
  }
  const noteWrite: NoteWrite = (request) => {
    if (stale.add(withoutFragment(request)).size > MOST_STALE) stale.delete([...stale][0])
  }
  return [sendAlone, noteWrite]
}
