import { ServerResponse, type IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { InjectOptions, Response } from 'light-my-request'
import { bytesOf, type Chunk } from '../bytes.js'
import { closing } from '../errors.js'
import type { Collector } from './collector.js'
import { kMark, type Dispatcher, type Exchange, type Mark, type Marked } from './exchange.js'
import { rawHeadersOf } from '../headers.js'
import { simulateWith } from './internals.js'
import type { WriteCallback } from './socket.js'

/** Runs a call through `fastify.inject()`. The callback form, because the promise form throws where nobody can catch. */
export const dispatchInject: Dispatcher = (app, exchange) => {
  const { method, url, headers, body } = exchange.request
  const options: InjectOptions = {
    method: method as InjectOptions['method'],
    url,
    // An explicit `undefined` keeps inject from inventing a user agent.
    headers: 'user-agent' in headers ? headers : { ...headers, 'user-agent': undefined },
    payload: body,
    // Given no address, inject would make the caller 127.0.0.1.
    remoteAddress: exchange.context.caller.remoteAddress ?? 'unknown',
    simulate: simulateWith(exchange.mark),
    validate: false
  }
  app.inject(options, onAnswer.bind(exchange.mark))
}

function onAnswer (this: Mark, error: Error & { code?: string } | undefined, response: Response | undefined): void {
  const { exchange } = this
  if (exchange === undefined) return
  const { collector } = exchange
  if (error?.code === 'FST_ERR_REOPENED_CLOSE_SERVER') return collector.fail(closing())
  if (!response) return exchange.break()

  // Either it has no body, or the router answered before any hook could run (a bad URL, say).
  if (collector.status === 0) {
    collectHead(collector, response.raw.res)
    collector.write(response.rawPayload, false)
  }
  collector.end()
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
  const sink = res.socket as Socket
  sink.setNoDelay = sink.setKeepAlive = sink.setTimeout = tuneNothing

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

function tuneNothing (this: Socket): Socket {
  return this
}

/** Takes the body as it is written. Inject would hold all of it, in three copies, before any limit could apply. */
function collectWrite (
  this: Marked<ServerResponse>,
  chunk: Chunk,
  encoding?: BufferEncoding | WriteCallback,
  callback?: WriteCallback
): boolean {
  if (typeof encoding === 'function') return collectWrite.call(this, chunk, undefined, encoding)
  const { exchange } = this[kMark] as Mark
  if (exchange === undefined || this.destroyed || !(typeof chunk === 'string' || chunk instanceof Uint8Array)) {
    // Node reports the mistake in its own words.
    return ServerResponse.prototype.write.call(this, chunk, encoding as BufferEncoding, callback)
  }
  if (exchange.collector.status === 0) {
    if (!this.headersSent) this.flushHeaders()
    collectHead(exchange.collector, this)
  }
  exchange.collector.write(bytesOf(chunk, encoding), typeof chunk !== 'string')
  if (typeof callback === 'function') process.nextTick(callback)
  return exchange.pace()
}

function collectHead (collector: Collector, res: ServerResponse): void {
  collector.status = res.statusCode
  for (const name of res.getHeaderNames()) {
    const value = res.getHeader(name)
    if (Array.isArray(value)) value.forEach((line) => collector.addHeader(name, String(line).trim()))
    else collector.addHeader(name, String(value).trim())
  }
}
