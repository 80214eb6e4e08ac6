import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Dispatcher } from './exchange.js'
import { rawHeadersOf } from '../../headers.js'

class CallMessage extends IncomingMessage {
  static {
    // Node derives it from what its parser has counted, and no parser ran.
    Object.defineProperty(this.prototype, 'headersDistinct', {
      get (this: IncomingMessage) {
        return Object.fromEntries(Object.entries(this.headers).map(([name, value]) => [name, [value]]))
      }
    })
  }
}

/** Runs a call through `fastify.routing()`, with Node's own request and response. */
export const dispatchDirect: Dispatcher = (app, exchange) => {
  const { method, url, headers, body } = exchange.request
  const req = new CallMessage(exchange.socket as unknown as Socket)
  req.httpVersion = '1.1'
  req.httpVersionMajor = req.httpVersionMinor = 1
  req.method = method
  req.url = url
  req.headers = headers
  req.rawHeaders = rawHeadersOf(headers)
  req.complete = true
  if (body !== undefined) req.push(body)
  req.push(null)

  const res = new ServerResponse(req)
  exchange.attach(req, res, () => {
    // Like the server, read what the route has left of the request, so that it ends and closes.
    if (res.writableEnded) req.resume()
    else req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }))
  })
  app.routing(req, res)
}
