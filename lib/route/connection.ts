import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'

interface Connection {
  readonly timeout?: number
  setTimeout: (milliseconds: number) => unknown
}

/** A reader's progress shows only between writes, so no write is larger than this. */
export const SLICE_BYTES = 64 * 1024
const SHORTEST_PATIENCE = 1000
const LOOKS_PER_PATIENCE = 4

/** Calls `listener` once, when the response has left or its caller has. */
export function onReplyClosed ({ raw, request: { socket } }: FastifyReply, listener: () => void): void {
  // Not `request.signal`: on a POST it aborts as soon as the body has been read.
  if (socket.destroyed) return listener()
  // A pipelined response that still waits for its socket never hears of that socket's end.
  const emitters = raw.socket === null ? [raw, socket] : [raw]
  const onClose = (): void => {
    for (const emitter of emitters) emitter.off('close', onClose)
    listener()
  }
  for (const emitter of emitters) emitter.on('close', onClose)
}

const suspended = new WeakMap<Connection, { readonly timeout: number, batches: number }>()

/** The server's idle timeout is meant for one request, and each call has it. It rests until the result is called. */
export function suspendIdleTimeout ({ request: { raw } }: FastifyReply): () => void {
  const connection: Connection = (raw as { stream?: { session?: Connection } }).stream?.session ?? raw.socket
  const state = suspended.get(connection) ?? { timeout: connection.timeout ?? 0, batches: 0 }
  if (state.timeout === 0) return () => {}
  suspended.set(connection, state)
  state.batches++
  connection.setTimeout(0)
  return () => {
    if (--state.batches > 0) return
    suspended.delete(connection)
    connection.setTimeout(state.timeout)
  }
}

/** Gives a payload back in a form that shows the reader's progress, and drops a reader that makes none in `timeout`. */
export function watchReader (reply: FastifyReply, payload: unknown, timeout: number): unknown {
  const isLarge = Buffer.isBuffer(payload) && payload.length > SLICE_BYTES
  if (!isLarge && !(payload instanceof Readable)) return payload

  const { raw } = reply
  let idleLooks = 0
  raw.on('drain', () => { idleLooks = 0 })
  const timer = setInterval(() => {
    idleLooks = raw.writableLength === 0 ? 0 : idleLooks + 1
    if (idleLooks > LOOKS_PER_PATIENCE) raw.destroy()
  }, Math.max(timeout, SHORTEST_PATIENCE) / LOOKS_PER_PATIENCE)
  onReplyClosed(reply, () => clearInterval(timer))

  if (!isLarge) return payload
  reply.header('content-length', payload.length)
  let sent = 0
  return new Readable({
    read () {
      this.push(sent < payload.length ? payload.subarray(sent, sent += SLICE_BYTES) : null)
    }
  })
}
