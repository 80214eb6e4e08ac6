import type { BatchFetchOptions } from '../../types/client.mjs'
import { canBatch, prepare, type Call } from './call.mjs'
import { sendTogether, type Endpoint } from './send.mjs'

/** Half of Fastify's default body limit, which a batch must not reach where its calls alone would not. */
const MAX_BATCH_BYTES = 512 * 1024

type Page = { document?: { baseURI: string }, location?: { href: string } }

export function createBatchFetch (options: BatchFetchOptions = {}): typeof fetch {
  const { url = '/batch', maxCalls = 100, wait = 0, stream = false } = options
  if (!(Number.isInteger(maxCalls) && maxCalls >= 1)) throw new TypeError('"maxCalls" must be a whole number, 1 or more')
  if (!(wait >= 0)) throw new TypeError('"wait" must be 0 or more milliseconds')
  // Taken now, so that the result can be put in its place.
  const send = options.fetch ?? globalThis.fetch
  const sendAlone = async (request: Request): Promise<Response> => send(request)
  let queue: Array<Promise<Call | undefined>> = []

  async function flush (endpoint: Endpoint): Promise<void> {
    const preparing = queue
    queue = []
    const calls = (await Promise.all(preparing)).filter((call): call is Call => call !== undefined && !call.request.signal.aborted)
    for (const batch of intoBatches(calls, maxCalls)) sendTogether(batch, endpoint)
  }

  return async (input, init) => {
    const page = globalThis as Page
    const base = page.document?.baseURI ?? page.location?.href
    const batchUrl = new URL(url, base)
    const request = new Request(input instanceof Request ? input : new URL(input, base ?? batchUrl), init)
    if (!canBatch(request, batchUrl)) return sendAlone(request)

    const { signal } = request
    signal.throwIfAborted()
    return new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason))
      const prepared = prepare(request, resolve, reject).catch((error: unknown) => { reject(error) })
      if (queue.push(prepared as Promise<Call | undefined>) === 1) setTimeout(flush, wait, { url: batchUrl, stream, sendAlone })
    })
  }
}

/** Calls share a batch if their batch-level settings agree and it has room. */
function intoBatches (calls: Call[], maxCalls: number): Call[][] {
  const batches: Call[][] = []
  const open = new Map<string, { calls: Call[], bytes: number }>()
  for (const call of calls) {
    const key = JSON.stringify(call.shared)
    let batch = open.get(key)
    if (batch === undefined || batch.calls.length === maxCalls || batch.bytes + call.bytes > MAX_BATCH_BYTES) {
      open.set(key, batch = { calls: [], bytes: 0 })
      batches.push(batch.calls)
    }
    batch.calls.push(call)
    batch.bytes += call.bytes
  }
  return batches
}
