// The app's `onSend` hooks have had each result already, and run again for the batch. They may add headers and choose
// a compression, but must not rewrite the results or hold a stream back. The batch route's own hooks see to that.

import { Readable } from 'node:stream'
import type { FastifyReply, onSendHookHandler } from 'fastify'
import type { CallRecord } from '../batch/call-record.js'
import type { HeaderMap } from '../headers.js'
import { JSON_TYPE } from '../media-type.js'
import { compressAsChosen, forbidCompression, mayLeakThroughSize } from '../integrations/compress.js'
import { forwardCookies } from './forward-cookies.js'
import { watchReader } from './connection.js'
import { getCallerHeaders } from './inherit.js'

export interface BatchReply {
  readonly contentType: string
  readonly payload: Buffer | Readable
  /** If not 200. */
  readonly status?: number
  readonly headers?: HeaderMap
}

interface Pending {
  /** Asked at the last moment at which cookies can still be set. */
  takeOutcomes?: () => readonly CallRecord[]
  answer?: BatchReply
  /** Whether the hooks that run now have an empty stream in place of the answer's. */
  withheld?: boolean
}

const pendings = new WeakMap<FastifyReply, Pending>()

function note (reply: FastifyReply, news: Pending): void {
  pendings.set(reply, { ...pendings.get(reply), ...news })
}

/** From now on the reply carries the cookies of these calls, also if it turns out to be an error. */
export function forwardCookiesOnSend (reply: FastifyReply, takeOutcomes: () => readonly CallRecord[]): void {
  note(reply, { takeOutcomes })
}

/** Sends bytes, which no serialiser or `preSerialization` hook of the app touches. */
export function sendResults (reply: FastifyReply, answer: BatchReply): void {
  if (reply.sent) return
  note(reply, { answer })
  if (mayLeakThroughSize(reply, getCallerHeaders(reply.request))) forbidCompression(reply)
  if (answer.status !== undefined) reply.code(answer.status)
  reply.headers({ ...answer.headers, 'cache-control': 'no-store' }).type(answer.contentType)
  reply.send(Buffer.isBuffer(answer.payload) ? answer.payload : emptyStream())
}

const emptyStream = (): Readable => Readable.from([], { objectMode: false })

/** Runs after the app's hooks, and before those in `routeOptions`. */
export const restoreResults: onSendHookHandler = (_request, reply, payload, done) => {
  const { takeOutcomes, answer } = pendings.get(reply) ?? {}
  // Last, so that a cookie which a hook has renewed on the batch itself cannot undo a logout.
  if (takeOutcomes !== undefined) forwardCookies(reply, takeOutcomes())
  if (answer === undefined) return done(null, payload)

  // The second directive keeps a proxy from compressing it.
  const mayLeak = mayLeakThroughSize(reply, getCallerHeaders(reply.request))
  reply.header('cache-control', mayLeak ? 'no-store, no-transform' : 'no-store')
  if (reply.statusCode !== (answer.status ?? 200)) return done(null, payload)
  if (!Buffer.isBuffer(answer.payload)) return done(null, streamOf(answer, reply))

  const rewritten = typeof payload === 'string' || Buffer.isBuffer(payload)
  if (!rewritten || reply.hasHeader('content-encoding')) return done(null, payload)
  reply.type(answer.contentType)
  done(null, answer.payload)
}

/** Runs before the hooks that plugins add to the route. As JSON, the stream is compressed where a batch would be. */
export const hideStreamFromHooks: onSendHookHandler = (_request, reply, payload, done) => {
  if (payload !== pendings.get(reply)?.answer?.payload || !(payload instanceof Readable)) return done(null, payload)
  note(reply, { withheld: true })
  reply.type(JSON_TYPE)
  done(null, emptyStream())
}

/** Runs last of all. */
export function deliverWithin (timeout: number): onSendHookHandler {
  return (_request, reply, payload, done) => {
    const { answer, withheld } = pendings.get(reply) ?? {}
    pendings.delete(reply)
    const isStream = withheld === true && reply.statusCode === 200
    done(null, watchReader(reply, isStream ? streamOf(answer as BatchReply, reply) : payload, timeout))
  }
}

function streamOf ({ contentType, payload }: BatchReply, reply: FastifyReply): Readable {
  // A hook can only have taken these from the empty stream.
  reply.removeHeader('content-length').removeHeader('etag').type(contentType)
  return compressAsChosen(payload as Readable, reply)
}
