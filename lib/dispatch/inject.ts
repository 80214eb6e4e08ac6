import { ServerResponse, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import type { InjectOptions, Response } from 'light-my-request'
import { closing } from '../errors.js'
import type { Collector } from './collector.js'
import { bytesOf, kExchange, type Dispatcher, type Exchange, type Marked } from './exchange.js'
import { rawHeadersOf } from '../headers.js'
import { injectMark } from './internals.js'
import { CallSocket, type Chunk, type WriteCallback } from './socket.js'

/** Runs a call through `fastify.inject()`. The callback form, because the promise form throws where nobody can catch. */
export const dispatchInject: Dispatcher = (app, exchange) => {
  const { collector, request: { method, url, headers, body } } = exchange
  const options: InjectOptions = {
    method: method as InjectOptions['method'],
    url,
    // An explicit `undefined` keeps inject from inventing a user agent.
    headers: 'user-agent' in headers ? headers : { ...headers, 'user-agent': undefined },
    payload: body,
    // Given no address, inject would make the caller 127.0.0.1.
    remoteAddress: exchange.context.caller.remoteAddress ?? 'unknown',
    simulate: injectMark(exchange),
    validate: false
  }
  app.inject(options, (error: Error & { code?: string } | undefined, response: Response | undefined) => {
    if (response === undefined || response === null) {
      if (error?.code === 'FST_ERR_REOPENED_CLOSE_SERVER') collector.fail(closing())
      else exchange.break()
      return
    }
    // Either it has no body, or the router answered before any hook could run (a bad URL, say).
    if (collector.status === 0) {
      collectHead(collector, response.statusCode, response.headers)
      collector.write(response.rawPayload, false)
    }
    collector.end()
  })
}

/** Makes inject's mock request and response behave as those of a connection. Runs before any hook of the app. */
export function adoptInjected (exchange: Exchange, req: IncomingMessage, res: ServerResponse): void {
  const { headers } = exchange.request
  req.socket = exchange.socket as unknown as Socket
  if (!('user-agent' in headers && 'host' in headers)) {
    req.headers = headers
    req.rawHeaders = rawHeadersOf(headers)
  }

  // Own properties, because Express swaps the prototype, and inject's methods would go with it.
  const { end } = res
  res.end = end
  res.write = collectWrite
  Object.assign(res.socket as Socket, SOCKET_TUNING)

  exchange.attach(req, res, () => {
    if (!res.writableEnded) {
      req.aborted = true
      req.emit('aborted')
      // Node's own, because inject's never marks the response closed, and a stream sent to it later would stay open.
      ServerResponse.prototype.destroy.call(res)
    }
    // Inject's own `destroy()` does nothing once the body has been read.
    if (!req.destroyed) req.emit('close')
  })
}

const { setNoDelay, setKeepAlive } = CallSocket.prototype
const SOCKET_TUNING = { setNoDelay, setKeepAlive, setTimeout: setNoDelay }

/** Takes the body as it is written. Inject would hold all of it, in three copies, before any limit could apply. */
function collectWrite (
  this: Marked<ServerResponse>,
  chunk: Chunk,
  encoding?: BufferEncoding | WriteCallback,
  callback?: WriteCallback
): boolean {
  if (typeof encoding === 'function') return collectWrite.call(this, chunk, undefined, encoding)
  if (this.destroyed || !(typeof chunk === 'string' || chunk instanceof Uint8Array)) {
    // Node reports the mistake in its own words.
    return ServerResponse.prototype.write.call(this, chunk, encoding as BufferEncoding, callback)
  }
  const exchange = this[kExchange] as Exchange
  if (exchange.collector.status === 0) {
    this.flushHeaders()
    collectHead(exchange.collector, this.statusCode, this.getHeaders())
  }
  exchange.collector.write(bytesOf(chunk, encoding), typeof chunk !== 'string')
  if (typeof callback === 'function') process.nextTick(callback)
  return exchange.pace()
}

function collectHead (collector: Collector, status: number, headers: OutgoingHttpHeaders): void {
  collector.status = status
  for (const name of Object.keys(headers)) {
    const value = headers[name]
    if (Array.isArray(value)) value.forEach((line) => collector.addHeader(name, String(line).trim()))
    else collector.addHeader(name, String(value).trim())
  }
}
