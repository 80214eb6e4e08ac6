import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import type { Chunk } from '../../bytes.js'

/** The connection that the batch came in on. */
export interface Caller {
  /** Has its `CALLER_DETAILS`. */
  readonly socket: object
  /** Read up front, because a socket forgets it on disconnecting. A Unix socket has none. */
  readonly remoteAddress: string | undefined
  readonly encrypted: boolean
}

export function describeCaller (socket: Socket): Caller {
  return { socket, remoteAddress: socket.remoteAddress, encrypted: 'encrypted' in socket && socket.encrypted === true }
}

export type WriteCallback = (error?: Error | null) => void

/** The other end of a call's socket. */
export interface Peer {
  /** Whether it has given up on the response. */
  readonly hasHungUp: boolean
  /** Returns `false` if the writer should wait for `drain`. */
  onWrite: (chunk: Chunk, encoding: BufferEncoding | undefined) => boolean
  onTimeout: () => void
  onClose: () => void
}

const ADDRESS_DETAILS = ['remotePort', 'remoteFamily', 'localAddress', 'localPort', 'localFamily', 'address']
const TLS_DETAILS = [
  'encrypted', 'authorized', 'authorizationError', 'servername', 'alpnProtocol',
  'getPeerCertificate', 'getPeerX509Certificate', 'getCertificate', 'getX509Certificate', 'getCipher', 'getProtocol',
  'getEphemeralKeyInfo', 'getFinished', 'getPeerFinished', 'getSharedSigalgs', 'isSessionReused', 'exportKeyingMaterial'
]
export const CALLER_DETAILS = [...ADDRESS_DETAILS, ...TLS_DETAILS]

/** What a write to a dropped connection gets. From it, newer releases of Node know that a response did not finish. */
const brokenPipe = (): Error => Object.assign(new Error('write EPIPE'), { code: 'EPIPE' })

/** A call's own socket. It tells who the caller is, but gives no way to write to or close the caller's connection. */
export class CallSocket extends Duplex {
  readonly remoteAddress: string | undefined
  readonly #caller: Caller
  readonly #peer: Peer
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

  constructor (caller: Caller, peer: Peer) {
    super()
    this.remoteAddress = caller.remoteAddress
    this.#caller = caller
    this.#peer = peer
  }

  /** Skips the queue of `Writable`, where corked writes would pile up before any limit counts them. */
  override write (chunk: Chunk, encoding?: BufferEncoding | WriteCallback, callback?: WriteCallback): boolean {
    if (typeof encoding === 'function') return this.write(chunk, undefined, encoding)
    this.#idleTimer?.refresh()
    if (typeof callback === 'function') process.nextTick(() => callback(this.#peer.hasHungUp ? brokenPipe() : null))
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

  /** Only `end(chunk)` comes this way. */
  override _write (chunk: Buffer, _encoding: BufferEncoding, done: WriteCallback): void {
    this.write(chunk)
    done()
  }

  override _final (done: WriteCallback): void {
    done()
    this.destroy()
  }

  /** The error is dropped, as an HTTP server drops those of its sockets. */
  override _destroy (_error: Error | null, done: WriteCallback): void {
    this.setTimeout(0)
    process.nextTick(() => this.#peer.onClose())
    done()
  }
}
