import type { IncomingMessage } from 'node:http'
import type { HeaderMap } from '../../headers.js'

/** With `requestIdHeader`, all calls would take the batch's id. They get it with a number after it. */
export class RequestIds {
  #count = 0

  constructor (private readonly header: string, private readonly batchId: string) {}

  withOwnId (headers: HeaderMap): HeaderMap {
    if (headers[this.header] !== this.batchId) return headers
    return { ...headers, [this.header]: `${this.batchId}.${++this.#count}` }
  }

  /** Once Fastify has read the id, the header is again as the caller sent it. */
  restore (req: IncomingMessage, sent: HeaderMap): void {
    if (this.header in sent) req.headers[this.header] = sent[this.header]
  }
}
