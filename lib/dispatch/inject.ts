import { ServerResponse, type IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { InjectOptions, Response } from 'light-my-request'
import { serverClosingError } from '../errors/index.js'
import { toRawHeaders } from '../headers.js'
import { moveTimeoutHooks, removeRequestCloseListener, removeResponseCloseListener, simulateWith } from './internals/inject.js'
import type { Dispatcher, Exchange } from './transport/exchange.js'
import { CallMessage, receiveBody } from './transport/message.js'

/** Runs a call through `fastify.inject()`. With a callback, because the promise form throws where nobody can catch. */
export const dispatchInject: Dispatcher = (app, exchange) => {
  const { request: { method, url }, routingHeaders: headers } = exchange
  const options: InjectOptions = {
    method: method as InjectOptions['method'],
    url,
    // An explicit `undefined` keeps inject from inventing a user agent.
    headers: 'user-agent' in headers ? headers : Object.assign({ 'user-agent': undefined }, headers),
    payloadAsStream: true,
    // Given no address, inject would make the caller 127.0.0.1.
    remoteAddress: exchange.context.caller.remoteAddress ?? 'unknown',
    simulate: simulateWith(exchange),
    validate: false
  }
  app.inject(options, (error: Error & { code?: string } | undefined, response: Response | undefined) => {
    if (response) collectUnadopted(response, exchange)
    else if (error?.code === 'FST_ERR_REOPENED_CLOSE_SERVER') exchange.collector.fail(serverClosingError())
    else exchange.abort()
  })
}

/** For a response that the router gave before any hook could run: to a bad URL, say. */
function collectUnadopted ({ statusCode, headers, stream }: Response, exchange: Exchange): void {
  const { collector } = exchange
  collector.status = statusCode
  for (const [name, value] of Object.entries(headers)) {
    for (const line of [value].flat()) collector.addHeader(name, String(line))
  }
  stream()
    .on('data', (chunk: Buffer) => collector.write(chunk, true))
    .on('end', () => collector.end())
    .on('error', () => exchange.abort())
}

/**
 * Makes inject's request and response Node's own, on the call's socket, before any hook of the app sees them. Inject's
 * request ends and aborts unlike a real one. Its way of collecting a response is slow, escapes the byte limits, and
 * loses the body once Express has swapped prototypes.
 */
export function rebindToCallSocket (exchange: Exchange, req: IncomingMessage, res: ServerResponse): void {
  const { headers, body } = exchange.request
  const socket = exchange.socket as unknown as Socket
  moveTimeoutHooks(req.socket, socket)
  req.socket = socket
  if (!('user-agent' in headers && 'host' in headers) || headers !== exchange.routingHeaders) {
    req.headers = headers
    req.rawHeaders = toRawHeaders(headers)
  }
  removeRequestCloseListener(req)
  req.on('end', closeMessage)
  receiveBody(req, body)

  removeResponseCloseListener(res)
  res.detachSocket(res.socket as Socket)
  useNodeMethods(res)
  exchange.attach(req, res)
  // Last: a property added after this gives the request a hidden class of its own, which slows all that reads it.
  Object.setPrototypeOf(req, CallMessage.prototype)
}

function closeMessage (this: IncomingMessage): void {
  this.destroy()
}

/** One by one, because `Object.assign` would turn the response into a slow dictionary. */
function useNodeMethods (res: ServerResponse): void {
  const { prototype } = ServerResponse
  res.writeHead = prototype.writeHead
  res.write = prototype.write
  res.destroy = prototype.destroy
  res.addTrailers = prototype.addTrailers
  res.setTimeout = prototype.setTimeout
}
