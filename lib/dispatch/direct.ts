import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Dispatcher } from './exchange.js'
import { rawHeadersOf } from '../headers.js'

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

const LONG_TEXT = 16 * 1024

class CallResponse extends ServerResponse {
  /** Node would join the head and a text body into one string, and so copy the body once more. */
  override end (...args: unknown[]): this {
    const [chunk] = args
    if (typeof chunk === 'string' && chunk.length > LONG_TEXT && this.headersSent) this.flushHeaders()
    return super.end(...args as [])
  }
}

/** Runs a call as Node's HTTP server would, with a real request and response, but on the call's own socket. */
export const dispatchDirect: Dispatcher = (app, exchange) => {
  const { method, url, headers, body } = exchange.request
  const socket = exchange.socket as unknown as Socket

  const req = new CallMessage(socket)
  req.httpVersion = '1.1'
  req.httpVersionMajor = req.httpVersionMinor = 1
  req.method = method
  req.url = url
  req.headers = headers
  req.rawHeaders = rawHeadersOf(headers)
  req.complete = true
  if (body !== undefined) req.push(body)
  req.push(null)

  const res = new CallResponse(req)
  // Results leave these two out, so they need not be written.
  res.sendDate = false
  res.removeHeader('connection')
  res.on('finish', () => exchange.collector.end())
  // A write after the end is an `error` event, which unheard would end the process.
  res.on('error', ignore)

  exchange.attach(req, res, () => {
    // Like the server, read what the route has left of the request, so that it ends and closes.
    if (res.writableEnded) req.resume()
    else req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }))
  })
  res.assignSocket(socket)
  app.routing(req, res)
}

function ignore (): void {}
