import { ServerResponse, type IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { BatchInfo } from '../../types/options.js'
import { bytesOf, type Chunk } from '../bytes.js'
import { responseBroken } from '../errors.js'
import { Collector, type ResponseRules } from './collector.js'
import type { HeaderMap } from '../headers.js'
import type { Result } from './result.js'
import { CallSocket, type Caller, type Peer } from './socket.js'
import { WireReader } from './wire-reader.js'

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

/** The seam between the core and the app: hands the exchange's request to the router. */
export type Dispatcher = (app: FastifyInstance, exchange: Exchange) => void

/** What the raw request and response of a call carry. */
export interface Mark {
  readonly info: BatchInfo
  /** Dropped when the call is over: inject's objects outlive it until a full collection, and would hold the whole batch. */
  exchange: Exchange | undefined
}

/** Nothing that a client sends can become a symbol key. */
export const kMark = Symbol('fastify-batch.mark')

export type Marked<Raw> = Raw & { [kMark]?: Mark }

// A source that never waits would starve the event loop, and with it the deadline.
const WRITES_PER_TURN = 256

/** One call on its way: its request, its socket, and the collector of its response. */
export class Exchange implements Peer {
  readonly mark: Mark
  readonly collector: Collector
  readonly socket: CallSocket
  #reader: WireReader | undefined
  #res: ServerResponse | undefined
  #closeMessages: (() => void) | undefined
  #writes = 0

  constructor (readonly request: CallRequest, readonly context: DispatchContext, onResult: (result: Result) => void) {
    this.mark = { info: { name: request.name, parent: context.parent }, exchange: this }
    this.socket = new CallSocket(context.caller, this)
    this.collector = new Collector(request.method, context, (result) => {
      // After a whole response the socket outlives the route's `finish` listeners, as a real one does.
      if (result.errorCode === undefined) process.nextTick(destroy, this.socket)
      else this.socket.destroy()
      onResult(result)
    })
  }

  /** Ties Node's request and response to this call. `closeMessages` runs when the socket has closed, for any reason. */
  attach (req: Marked<IncomingMessage>, res: Marked<ServerResponse>, closeMessages: () => void): void {
    req[kMark] = res[kMark] = this.mark
    this.#res = res
    this.#closeMessages = closeMessages
  }

  /** The route's side went away. A response that had arrived whole still counts. */
  break (): void {
    if (this.collector.receiving) this.collector.fail(responseBroken('broke off'))
  }

  onWrite (chunk: Chunk, encoding: BufferEncoding | undefined): boolean {
    if (chunk.length > 0) {
      const reader = this.#reader ??= new WireReader(this.collector)
      reader.read(bytesOf(chunk, encoding), typeof chunk !== 'string')
      // A route that writes to the socket by hand has no `end()` to wait for.
      // The getter is Node's own because @fastify/express replaces the response's.
      if (reader.complete && !Reflect.get(ServerResponse.prototype, 'headersSent', this.#res)) this.collector.end()
    }
    return this.pace()
  }

  onTimeout (): void {
    if (this.#res?.emit('timeout', this.socket) !== true) this.socket.destroy()
  }

  onClose (): void {
    const reader = this.#reader
    if (reader?.complete === true || (reader?.endsAtClose === true && this.socket.writableEnded)) this.collector.end()
    else this.break()
    this.#closeMessages?.()
    this.mark.exchange = undefined
  }

  /** Counts a write. Returns `false` if the writer should wait for `drain`, which then follows. */
  pace (): boolean {
    if (this.socket.destroyed) return false
    if (++this.#writes === WRITES_PER_TURN) setImmediate(() => this.#drain())
    return this.#writes < WRITES_PER_TURN
  }

  #drain (): void {
    this.#writes = 0
    // Only Node's HTTP server can clear the real flag, and `pipe()` would wait on it for good.
    Object.defineProperty(this.#res, 'writableNeedDrain', { value: false })
    this.socket.emit('drain')
    this.#res?.emit('drain')
  }
}

function destroy (socket: CallSocket): void {
  socket.destroy()
}
