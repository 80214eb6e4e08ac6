// The undocumented parts of node:http that the plugin relies on. Node's HTTP server uses them to pair a request and a
// response with a socket, and a call has no server to do that. test/dispatch/internals.test.mjs fails if one moves.

import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'

const LONG_TEXT_LENGTH = 16 * 1024

type ParsedMessage = IncomingMessage & { _addHeaderLines: (rawHeaders: string[], count: number) => void }

/**
 * Builds a request as Node's parser would leave it after reading the whole message. Assigning `rawHeaders` is not
 * enough, because `headersDistinct` reads only as many of them as the parser has counted.
 */
export function createIncomingMessage (socket: Duplex, rawHeaders: string[], body?: Buffer): IncomingMessage {
  const req = new IncomingMessage(socket as Socket) as ParsedMessage
  req._addHeaderLines(rawHeaders, rawHeaders.length)
  req.complete = true
  if (body !== undefined) req.push(body)
  req.push(null)
  return req
}

/** Builds the response to `req`, which writes HTTP/1.1 to the socket of `req`. */
export function createServerResponse (req: IncomingMessage): ServerResponse {
  const res = new ServerResponse(req)
  res.end = endWithoutJoining
  res.assignSocket(req.socket)
  return res
}

/**
 * Node's own `end` joins the head and a text body into one string, to save a system call. A call's socket makes none,
 * and reading the joined string would copy the whole body once more. So the head of a long text is flushed first.
 */
function endWithoutJoining (this: ServerResponse, ...args: unknown[]): ServerResponse {
  const [chunk] = args
  if (typeof chunk === 'string' && chunk.length > LONG_TEXT_LENGTH && hasSentHeaders(this)) this.flushHeaders()
  return ServerResponse.prototype.end.apply(this, args as Parameters<ServerResponse['end']>)
}

/**
 * Tells a writer that was asked to wait that it may go on. Only Node's HTTP server can clear the flag behind
 * `writableNeedDrain`, and a later `pipe()` would wait on that flag forever, so the getter is shadowed.
 */
export function emitDrain (res: ServerResponse): void {
  Object.defineProperty(res, 'writableNeedDrain', { value: false })
  res.emit('drain')
}

/** Reads `headersSent` through Node's own getter, because @fastify/express replaces the getter on the response. */
export function hasSentHeaders (res: ServerResponse): boolean {
  return Reflect.get(ServerResponse.prototype, 'headersSent', res)
}
