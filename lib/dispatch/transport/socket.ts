import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import type { Chunk } from '../../bytes.js'

/** The connection that the batch came in on. */
export interface Caller {
  /** The batch's socket, or a snapshot of it. A call's socket reads the `CALLER_DETAILS` from this object. */
  readonly socket: object
  /** The address is read at the start, because a socket forgets it when it closes. A Unix socket has none. */
  readonly remoteAddress: string | undefined
  readonly encrypted: boolean
}

export function describeCaller (socket: Socket): Caller {
  return { socket, remoteAddress: socket.remoteAddress, encrypted: 'encrypted' in socket && socket.encrypted === true }
}

export type WriteCallback = (error?: Error | null) => void

/** The other end of a call's socket, which receives what the route writes. */
export interface SocketPeer {
  /** Whether the peer has given up on the response. */
  readonly hasHungUp: boolean
  /** Returns `false` if the writer should wait for `drain`. */
  onWrite: (chunk: Chunk, encoding: BufferEncoding | undefined) => boolean
  onTimeout: () => void
  onClose: () => void
}

const TCP_DETAILS = [
  'remotePort', 'remoteFamily', 'localAddress', 'localPort', 'localFamily', 'address', 'server', 'bytesRead',
  'bytesWritten'
]
const TLS_DETAILS = [
  'encrypted', 'authorized', 'authorizationError', 'servername', 'alpnProtocol',
  'getPeerCertificate', 'getPeerX509Certificate', 'getCertificate', 'getX509Certificate', 'getCipher', 'getProtocol',
  'getEphemeralKeyInfo', 'getFinished', 'getPeerFinished', 'getSharedSigalgs', 'isSessionReused', 'exportKeyingMaterial'
]
/** The properties and methods of a socket that describe the connection without acting on it. */
export const CALLER_DETAILS = [...TCP_DETAILS, ...TLS_DETAILS]

/** A write to a dropped connection fails with this error, which tells newer releases of Node not to emit `finish`. */
function brokenPipeError (): Error {
  return Object.assign(new Error('write EPIPE'), { code: 'EPIPE' })
}

/**
 * The socket of one call. It describes the caller's connection, such as its address and certificate, but gives a route
 * no way to write to that connection or to close it. Whatever the route writes goes to the peer.
 */
export class CallSocket extends Duplex {
  readonly remoteAddress: string | undefined
  readonly #caller: Caller
  readonly #peer: SocketPeer
  #idleTimer: NodeJS.Timeout | undefined

  static {
    for (const name of CALLER_DETAILS) {
      Object.defineProperty(this.prototype, name, {
        get (this: CallSocket): unknown {
          if (name === 'encrypted') return this.#caller.encrypted || undefined
          const detail: unknown = Reflect.get(this.#caller.socket, name)
          return typeof detail === 'function' ? detail.bind(this.#caller.socket) : detail
        }
      })
    }
  }

  constructor (caller: Caller, peer: SocketPeer) {
    super()
    this.remoteAddress = caller.remoteAddress
    this.#caller = caller
    this.#peer = peer
  }

  /** Bypasses the queue of `Writable`, where corked writes would pile up before any limit counted them. */
  override write (chunk: Chunk, encoding?: BufferEncoding | WriteCallback, callback?: WriteCallback): boolean {
    if (typeof encoding === 'function') return this.write(chunk, undefined, encoding)
    this.#idleTimer?.refresh()
    if (typeof callback === 'function') {
      process.nextTick(() => callback(this.#peer.hasHungUp ? brokenPipeError() : null))
    }
    return !this.destroyed && this.#peer.onWrite(chunk, encoding)
  }

  setTimeout (milliseconds: number, callback?: () => void): this {
    clearTimeout(this.#idleTimer)
    this.#idleTimer = undefined
    if (callback !== undefined) this.once('timeout', callback)
    if (milliseconds > 0 && !this.destroyed) {
      this.#idleTimer = setTimeout(() => {
        this.emit('timeout')
        this.#peer.onTimeout()
      }, milliseconds)
    }
    return this
  }

  setNoDelay (): this { return this }
  setKeepAlive (): this { return this }
  ref (): this { return this }
  unref (): this { return this }

  override _read (): void {}

  /** `write()` is overridden, so only `end(chunk)` reaches this method. */
  override _write (chunk: Buffer, _encoding: BufferEncoding, done: WriteCallback): void {
    this.write(chunk)
    done()
  }

  override _final (done: WriteCallback): void {
    done()
    this.destroy()
  }

  /** Drops the error, as an HTTP server drops the errors of its sockets. */
  override _destroy (_error: Error | null, done: WriteCallback): void {
    this.setTimeout(0)
    process.nextTick(() => this.#peer.onClose())
    done()
  }
}
