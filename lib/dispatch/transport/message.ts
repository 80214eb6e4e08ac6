import { IncomingMessage } from 'node:http'

/** Node's own request, for a message that no parser has read. */
export class CallMessage extends IncomingMessage {
  static {
    // Node derives it from what its parser has counted.
    Object.defineProperty(this.prototype, 'headersDistinct', {
      get (this: IncomingMessage) {
        return Object.fromEntries(Object.entries(this.headers).map(([name, value]) => [name, [value]]))
      }
    })
  }
}

export function receiveBody (req: IncomingMessage, body: Buffer | undefined): void {
  req.complete = true
  if (body !== undefined) req.push(body)
  req.push(null)
}
