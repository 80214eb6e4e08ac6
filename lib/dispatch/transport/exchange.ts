// An exchange is one call in flight. Towards the route it does the work of Node's HTTP server: it provides a request,
// a response and a socket, and passes on timeouts, back-pressure and aborts. Towards the batch it does the work of an
// HTTP client: it reads what the route writes to that socket into one `CallResponse`.
//
//   route -> ServerResponse -> CallSocket -> Exchange -> ResponseParser -> Collector -> onEnd
//
// The scheduler creates an exchange, and a dispatcher opens it and has Fastify route it.

import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { BatchInfo } from '../../../types/options.js'
import { toBuffer, type Chunk } from '../../bytes.js'
import { responseBrokenError, type BatchError } from '../../errors/index.js'
import { toRawHeaders, type HeaderMap } from '../../headers.js'
import type { CallResponse } from '../call-response.js'
import { inheritInjectedFlag } from '../internals/inject.js'
import { createIncomingMessage, createServerResponse, emitDrain, hasSentHeaders } from '../internals/node.js'
import { Collector, type ResponseRules } from '../response/collector.js'
import { ResponseParser } from '../response/parser.js'
import type { CallTransaction } from '../transaction/index.js'
import type { RequestIds } from './request-ids.js'
import { CallSocket, type Caller, type SocketPeer } from './socket.js'

/** A request that has been checked and has its references filled in, so it is ready to be dispatched. */
export interface CallRequest {
  /** The value that the route gets as `request.batch`. */
  readonly info: BatchInfo
  readonly method: string
  readonly url: string
  readonly headers: HeaderMap
  readonly body: Buffer | undefined
}

/** The state and settings that the calls of one batch share. */
export interface DispatchContext extends ResponseRules {
  /** The request of the batch itself. */
  readonly parent: FastifyRequest
  readonly caller: Caller
  /** Whether a route without `config.batch` can be called. */
  readonly global: boolean
  /** The server's `connectionTimeout` in milliseconds, or 0 if it has none. */
  readonly idleTimeout: number
  /** This is set only if the server has a `requestIdHeader`. */
  readonly requestIds: RequestIds | undefined
  /** This is set only for the calls of a group. */
  readonly transaction?: CallTransaction
}

/** Has the app route an exchange. It must ensure that `exchange.open()` is called before any hook of the app runs. */
export type Dispatcher = (app: FastifyInstance, exchange: Exchange) => void

/** The key is a symbol, because nothing that a client sends can become one. */
const kExchange = Symbol('fastify-batch.exchange')

type CallMessage = IncomingMessage & { [kExchange]?: Exchange }

/** Returns the exchange that opened a raw request, or `undefined` if the request is not a call. */
export function findExchange (req: CallMessage): Exchange | undefined {
  return req[kExchange]
}

/** A stream that never waits would starve the event loop and the deadline, so it is paused after this many writes. */
const WRITES_PER_TURN = 256

export class Exchange implements SocketPeer {
  readonly collector: Collector
  readonly socket: CallSocket
  /** The headers that Fastify sees until the first hook runs. They differ from the call's only in the request id. */
  readonly routingHeaders: HeaderMap
  /** The URL pattern that the router matched, such as `/users/:id`. */
  route: string | undefined
  hasHungUp = false
  readonly #parser: ResponseParser
  #req: IncomingMessage | undefined
  #res: ServerResponse | undefined
  #hasFinished = false
  #writesThisTurn = 0

  /** `onEnd` is called exactly once, with the route's response or with the error that stands in for it. */
  constructor (
    readonly request: CallRequest,
    readonly context: DispatchContext,
    onEnd: (response: CallResponse) => void
  ) {
    this.routingHeaders = context.requestIds?.withOwnId(request.headers) ?? request.headers
    this.socket = new CallSocket(context.caller, this)
    this.collector = new Collector(request.method, context, (response) => {
      this.hasHungUp = response.errorCode !== undefined
      // A real socket outlives the write that is under way and the route's `finish` listeners, so this one does too.
      process.nextTick(() => this.socket.destroy())
      onEnd(response)
    })
    this.#parser = new ResponseParser(this.collector)
  }

  /** Creates the call's raw request and response. The arguments may differ from the call's, after `rewriteUrl`. */
  open (method: string, url: string, headers: IncomingHttpHeaders): { req: IncomingMessage, res: ServerResponse } {
    const { socket, request, context } = this
    const req: CallMessage = createIncomingMessage(socket, toRawHeaders(request.headers), request.body)
    req.httpVersion = '1.1'
    req.httpVersionMajor = req.httpVersionMinor = 1
    req.method = method
    req.url = url
    req.headers = headers
    req[kExchange] = this

    const res = createServerResponse(req)
    // The collector would drop `date` and `connection`, so Node need not write them.
    res.sendDate = false
    res.removeHeader('connection')
    res.on('finish', () => {
      this.#hasFinished = true
      this.collector.end()
    })
    // A write after the end emits `error`, which would crash the process if nothing listened.
    res.on('error', ignoreError)

    inheritInjectedFlag(context.parent.raw, req, res)
    if (context.idleTimeout > 0) socket.setTimeout(context.idleTimeout)
    this.#req = req
    this.#res = res
    return { req, res }
  }

  /** Fails a call that no hook of the app has seen. Its request is not aborted, so that no hook sees its end either. */
  refuse (error: BatchError): void {
    this.#req = undefined
    this.collector.fail(error)
  }

  /** Fails the call because the route's side has gone away. A response that has already arrived whole is kept. */
  abort (): void {
    if (this.collector.receiving) this.collector.fail(responseBrokenError('broke off'))
  }

  onWrite (chunk: Chunk, encoding: BufferEncoding | undefined): boolean {
    const res = this.#res as ServerResponse
    if (chunk.length > 0) {
      this.#parser.parse(toBuffer(chunk, encoding), typeof chunk !== 'string')
      // A route that writes to the socket by hand never calls `res.end()`, so there is no `finish` to wait for.
      if (this.#parser.isComplete && !hasSentHeaders(res)) this.collector.end()
    }
    if (++this.#writesThisTurn === WRITES_PER_TURN) setImmediate(() => this.#resumeWriter(res))
    return this.#writesThisTurn < WRITES_PER_TURN
  }

  /** Like Node's server, this closes the socket unless the route listens for the timeout. */
  onTimeout (): void {
    if (this.#res?.emit('timeout', this.socket) !== true) this.socket.destroy()
  }

  onClose (): void {
    const isWhole = this.#parser.isComplete || (this.#parser.endsAtClose && this.socket.writableEnded)
    if (isWhole) this.collector.end()
    else this.abort()
    // Like Node's server, this discards the unread body of a request that was answered, and aborts one that was not.
    if (this.#hasFinished) this.#req?.resume()
    else this.#req?.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }))
  }

  #resumeWriter (res: ServerResponse): void {
    this.#writesThisTurn = 0
    this.socket.emit('drain')
    emitDrain(res)
  }
}

function ignoreError (): void {}
