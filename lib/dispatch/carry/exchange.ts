import { ServerResponse, type IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { BatchInfo } from '../../../types/options.js'
import { bytesOf, type Chunk } from '../../bytes.js'
import { responseBroken } from '../../errors.js'
import type { HeaderMap } from '../../headers.js'
import { Collector, type ResponseRules } from '../read/collector.js'
import type { Result } from '../result.js'
import { CallSocket, type Caller, type Peer } from './socket.js'
import { WireReader } from '../read/wire-reader.js'

/** A finished, checked request. */
export interface CallRequest {
  readonly name: string
  readonly method: string
  readonly url: string
  readonly headers: HeaderMap
  readonly body: Buffer | undefined
}

/** What the calls of one batch share. */
export interface DispatchContext extends ResponseRules {
  readonly parent: FastifyRequest
  readonly caller: Caller
  /** Whether a route that says nothing can be called. */
  readonly global: boolean
}

/** The seam between the core and the app: makes a request and response for the exchange, and has them routed. */
export type Dispatcher = (app: FastifyInstance, exchange: Exchange) => void

/** Marks the raw request of a call. Nothing that a client sends can become a symbol key. */
export const kExchange = Symbol('fastify-batch.exchange')

export type Marked<Raw> = Raw & { [kExchange]?: Exchange }

// A source that never waits would starve the event loop, and with it the deadline.
const WRITES_PER_TURN = 256
const LONG_TEXT = 16 * 1024

/** One call on its way. It plays the HTTP server to the route, and the HTTP client to the route's response. */
export class Exchange implements Peer {
  readonly info: BatchInfo
  readonly collector: Collector
  readonly socket: CallSocket
  readonly #reader: WireReader
  #res: ServerResponse | undefined
  #closeRequest: (() => void) | undefined
  #writes = 0

  constructor (readonly request: CallRequest, readonly context: DispatchContext, onResult: (result: Result) => void) {
    this.info = { name: request.name, parent: context.parent }
    this.socket = new CallSocket(context.caller, this)
    this.collector = new Collector(request.method, context, (result) => {
      // After a whole response the socket outlives the route's `finish` listeners, as a real one does.
      if (result.errorCode === undefined) process.nextTick(() => this.socket.destroy())
      else this.socket.destroy()
      onResult(result)
    })
    this.#reader = new WireReader(this.collector)
  }

  /** Puts a request and response on the call's socket. `closeRequest` runs when that closes, for any reason. */
  attach (req: Marked<IncomingMessage>, res: ServerResponse, closeRequest: () => void): void {
    req[kExchange] = this
    this.#res = res
    this.#closeRequest = closeRequest

    res.end = endResponse
    // Results leave these two out, so they need not be written.
    res.sendDate = false
    res.removeHeader('connection')
    res.on('finish', () => this.collector.end())
    // A write after the end is an `error` event, which unheard would end the process.
    res.on('error', ignore)
    res.assignSocket(this.socket as unknown as Socket)
  }

  /** The route's side went away. A response that had arrived whole still counts. */
  break (): void {
    if (this.collector.receiving) this.collector.fail(responseBroken('broke off'))
  }

  onWrite (chunk: Chunk, encoding: BufferEncoding | undefined): boolean {
    if (chunk.length > 0) {
      this.#reader.read(bytesOf(chunk, encoding), typeof chunk !== 'string')
      // A route that writes to the socket by hand has no `end()` to wait for.
      if (this.#reader.complete && !hasSentHead(this.#res)) this.collector.end()
    }
    if (++this.#writes === WRITES_PER_TURN) setImmediate(() => this.#drain())
    return this.#writes < WRITES_PER_TURN
  }

  onTimeout (): void {
    if (this.#res?.emit('timeout', this.socket) !== true) this.socket.destroy()
  }

  onClose (): void {
    if (this.#reader.complete || (this.#reader.endsAtClose && this.socket.writableEnded)) this.collector.end()
    else this.break()
    this.#closeRequest?.()
  }

  #drain (): void {
    this.#writes = 0
    // Only Node's HTTP server can clear the real flag, and `pipe()` would wait on it for good.
    Object.defineProperty(this.#res, 'writableNeedDrain', { value: false })
    this.socket.emit('drain')
    this.#res?.emit('drain')
  }
}

/** Asks Node's own getter, because @fastify/express replaces the response's. */
const hasSentHead = (res: ServerResponse | undefined): boolean => Reflect.get(ServerResponse.prototype, 'headersSent', res)

/** Node's own `end`, but for one thing: it would join the head and a text body, and so copy the body once more. */
function endResponse (this: ServerResponse, ...args: unknown[]): ServerResponse {
  const [chunk] = args
  if (typeof chunk === 'string' && chunk.length > LONG_TEXT && hasSentHead(this)) this.flushHeaders()
  return ServerResponse.prototype.end.apply(this, args as Parameters<ServerResponse['end']>)
}

function ignore (): void {}
