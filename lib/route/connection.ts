// A batch holds its caller's connection for longer than a request does, and sends more over it. These functions notice
// when the caller leaves or stops reading, and keep the server from closing the connection in the meantime.

import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'

interface Connection {
  readonly timeout?: number
  setTimeout: (milliseconds: number) => unknown
}

/** A large response is written in slices of this size, because a reader's progress shows only between writes. */
export const SLICE_BYTES = 64 * 1024
const MIN_READ_TIMEOUT_MS = 1000
const CHECKS_PER_TIMEOUT = 4

/** Calls `listener` once, when the response has been sent or the caller has hung up. */
export function onReplyClosed ({ raw, request: { socket } }: FastifyReply, listener: () => void): void {
  // `request.signal` cannot tell this, because on a POST it aborts as soon as the body has been read.
  if (socket.destroyed) return listener()
  // A pipelined response that is still waiting for its socket does not emit `close` when that socket closes.
  const emitters = raw.socket === null ? [raw, socket] : [raw]
  const onClose = (): void => {
    for (const emitter of emitters) emitter.off('close', onClose)
    listener()
  }
  for (const emitter of emitters) emitter.on('close', onClose)
}

/** Several batches can share a connection. The last one to end restores the timeout. */
const suspendedTimeouts = new WeakMap<Connection, { readonly timeout: number, batches: number }>()

/**
 * Turns off the connection's idle timeout while a batch runs, and returns a function that restores it. That timeout is
 * meant for one request, so each call has it instead.
 */
export function suspendIdleTimeout ({ request: { raw } }: FastifyReply): () => void {
  // On HTTP/2 the timeout belongs to the session.
  const connection: Connection = (raw as { stream?: { session?: Connection } }).stream?.session ?? raw.socket
  const state = suspendedTimeouts.get(connection) ?? { timeout: connection.timeout ?? 0, batches: 0 }
  if (state.timeout === 0) return () => {}
  suspendedTimeouts.set(connection, state)
  state.batches++
  connection.setTimeout(0)
  return () => {
    if (--state.batches > 0) return
    suspendedTimeouts.delete(connection)
    connection.setTimeout(state.timeout)
  }
}

/**
 * Closes the connection if the caller reads nothing for `timeout` milliseconds, so that the response does not hold its
 * memory forever. Returns the payload to send, which for a large buffer is a stream of its slices.
 */
export function dropStalledReader (reply: FastifyReply, payload: unknown, timeout: number): unknown {
  const isLarge = Buffer.isBuffer(payload) && payload.length > SLICE_BYTES
  if (!isLarge && !(payload instanceof Readable)) return payload

  const { raw } = reply
  let idleChecks = 0
  raw.on('drain', () => { idleChecks = 0 })
  const timer = setInterval(() => {
    idleChecks = raw.writableLength === 0 ? 0 : idleChecks + 1
    if (idleChecks > CHECKS_PER_TIMEOUT) raw.destroy()
  }, Math.max(timeout, MIN_READ_TIMEOUT_MS) / CHECKS_PER_TIMEOUT)
  onReplyClosed(reply, () => clearInterval(timer))

  if (!isLarge) return payload
  reply.header('content-length', payload.length)
  return streamInSlices(payload)
}

/** The stream lets go of each slice that it has passed on, so that an ended stream does not keep the bytes alive. */
function streamInSlices (bytes: Buffer): Readable {
  const slices: Buffer[] = []
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) slices.push(bytes.subarray(at, at + SLICE_BYTES))
  return new Readable({ read () { this.push(slices.shift() ?? null) } })
}
