import { ServerResponse, type IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { BatchInfo } from '../../../types/options.js'
import { toBuffer, type Chunk } from '../../bytes.js'
import { responseBrokenError, type BatchError } from '../../errors/index.js'
import type { HeaderMap } from '../../headers.js'
import type { CallTransaction } from '../transaction/index.js'
import { Collector, type ResponseRules } from '../response/collector.js'
import type { CallResponse } from '../call-response.js'
import type { RequestIds } from './request-ids.js'
import { CallSocket, type Caller, type Peer } from './socket.js'
import { WireReader } from '../response/wire-reader.js'

/** A finished, checked request. */
export interface CallRequest {
  /** What the route gets as `request.batch`. */
  readonly info: BatchInfo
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
  /** The server's `connectionTimeout`, or 0. */
  readonly idleTimeout: number
  readonly requestIds: RequestIds | undefined
  /** Present for the calls of a group. */
  readonly transaction?: CallTransaction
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
  readonly collector: Collector
  readonly socket: CallSocket
  /** The headers that Fastify sees until the first hook runs. */
  readonly routingHeaders: HeaderMap
  /** The pattern that the router matched. */
  route: string | undefined
  hasHungUp = false
  readonly #reader: WireReader
  #req: IncomingMessage | undefined
  #res: ServerResponse | undefined
  #hasFinished = false
  #writes = 0

  constructor (readonly request: CallRequest, readonly context: DispatchContext, onResult: (result: CallResponse) => void) {
    this.routingHeaders = context.requestIds?.withOwnId(request.headers) ?? request.headers
    this.socket = new CallSocket(context.caller, this)
    this.collector = new Collector(request.method, context, (result) => {
      this.hasHungUp = result.errorCode !== undefined
      // Like a real socket, it outlives the write that is under way and the route's `finish` listeners.
      process.nextTick(() => this.socket.destroy())
      onResult(result)
    })
    this.#reader = new WireReader(this.collector)
  }

  /** Puts a request and response on the call's socket. */
  attach (req: Marked<IncomingMessage>, res: ServerResponse): void {
    req[kExchange] = this
    this.#req = req
    this.#res = res
    if (this.context.idleTimeout > 0) this.socket.setTimeout(this.context.idleTimeout)

    res.end = endResponse
    // Results leave these two out, so they need not be written.
    res.sendDate = false
    res.removeHeader('connection')
    res.on('finish', () => {
      this.#hasFinished = true
      this.collector.end()
    })
    // A write after the end is an `error` event, which unheard would end the process.
    res.on('error', ignore)
    res.assignSocket(this.socket as unknown as Socket)
  }

  /** Ends a call that no hook has seen. It neither finishes nor aborts, so that no hook sees its end either. */
  refuse (error: BatchError): void {
    this.#req = undefined
    this.collector.fail(error)
  }

  /** The route's side went away. A response that had arrived whole still counts. */
  abort (): void {
    if (this.collector.receiving) this.collector.fail(responseBrokenError('broke off'))
  }

  onWrite (chunk: Chunk, encoding: BufferEncoding | undefined): boolean {
    if (chunk.length > 0) {
      this.#reader.read(toBuffer(chunk, encoding), typeof chunk !== 'string')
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
    else this.abort()
    // Like the server, read what the route has left of the request, so that it ends and closes.
    if (this.#hasFinished) this.#req?.resume()
    else this.#req?.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }))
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
const hasSentHead = (res: ServerResponse | undefined): boolean =>
  Reflect.get(ServerResponse.prototype, 'headersSent', res)

/** Node's own `end`, but for one thing: it would join the head and a text body, and so copy the body once more. */
function endResponse (this: ServerResponse, ...args: unknown[]): ServerResponse {
  const [chunk] = args
  if (typeof chunk === 'string' && chunk.length > LONG_TEXT && hasSentHead(this)) this.flushHeaders()
  return ServerResponse.prototype.end.apply(this, args as Parameters<ServerResponse['end']>)
}

function ignore (): void {}
