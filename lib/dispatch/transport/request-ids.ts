import type { IncomingMessage } from 'node:http'
import type { HeaderMap } from '../../headers.js'

/**
 * With Fastify's `requestIdHeader` option, every call would inherit the header and so share the batch's id. This class
 * numbers the calls instead: those of batch "abc" get "abc.1", "abc.2" and so on.
 */
export class RequestIds {
  #count = 0

  constructor (private readonly header: string, private readonly batchId: string) {}

  /** Returns the headers from which Fastify should read the call's id. A call that sent an id of its own keeps it. */
  withOwnId (headers: HeaderMap): HeaderMap {
    if (headers[this.header] !== this.batchId) return headers
    return { ...headers, [this.header]: `${this.batchId}.${++this.#count}` }
  }

  /** Puts the header back as the caller sent it. Call this once Fastify has read the id. */
  restoreHeader (req: IncomingMessage, sentHeaders: HeaderMap): void {
    if (this.header in sentHeaders) req.headers[this.header] = sentHeaders[this.header]
  }
}
