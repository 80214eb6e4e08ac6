// The app's `onSend` hooks have already run for each call, and Fastify runs them again for the batch. There they may
// add headers and choose a compression, but they must not rewrite the results a second time or buffer a stream.
// Three hooks on the batch route see to that. The order of all `onSend` hooks is:
//
//   1. the app's global hooks    get the real bytes, or an empty stream in place of a real stream
//   2. restorePayload            adds the calls' cookies, and puts back what step 1 has rewritten
//   3. hooks in `routeOptions`   get the real payload, and may change it
//   4. hideStreamFromHooks       swaps a real stream for an empty one again
//   5. hooks that plugins add    such as @fastify/compress, which chooses the `content-encoding`
//   6. the delivery hook         puts the real stream back, compressed, and drops a reader that stalls
//
// An ordinary JSON reply reaches step 1 as a string, and some hooks fail on anything else. Making a string would copy
// the whole response, so that is done only in an app where such a hook has failed once (see `resendAsText`).

import { isUtf8 } from 'node:buffer'
import { Readable } from 'node:stream'
import type { FastifyInstance, FastifyReply, onSendHookHandler } from 'fastify'
import type { CallRecord } from '../batch/call-record.js'
import type { HeaderMap } from '../headers.js'
import { compressStream, forbidCompression, mayLeakThroughSize } from '../integrations/compress.js'
import { JSON_TYPE } from '../media-type.js'
import { dropStalledReader } from './connection.js'
import { forwardCookies } from './forward-cookies.js'
import { getCallerHeaders } from './inherit.js'

export interface BatchReply {
  readonly contentType: string
  readonly payload: Buffer | Readable
  /** The default is 200. */
  readonly status?: number
  readonly headers?: HeaderMap
}

/** The state that the handler and the hooks share while one reply is being sent. */
interface SendState {
  /** Lists the calls whose cookies the reply carries. It is called at the last moment at which cookies can be set. */
  listRecords?: () => readonly CallRecord[]
  /** The reply as the handler sent it, before any hook has changed it. */
  original?: BatchReply
  hasPassedAppHooks?: boolean
  isStreamHidden?: boolean
}

const sendStates = new WeakMap<FastifyReply, SendState>()
/** The plugin's scopes in which a global `onSend` hook has failed on a payload that was no string. */
const scopesThatNeedText = new WeakSet<FastifyInstance>()

function updateState (reply: FastifyReply, changes: SendState): void {
  sendStates.set(reply, Object.assign(sendStates.get(reply) ?? {}, changes))
}

/** Makes the reply carry the cookies of these calls, even if it turns out to be an error. */
export function forwardCookiesOnSend (reply: FastifyReply, listRecords: () => readonly CallRecord[]): void {
  updateState(reply, { listRecords })
}

/** Sends a batch's reply. The payload is bytes, so no serialiser or `preSerialization` hook of the app touches it. */
export function sendResults (reply: FastifyReply, original: BatchReply): void {
  if (reply.sent) return
  updateState(reply, { original })
  if (mayLeakThroughSize(reply, getCallerHeaders(reply.request))) forbidCompression(reply)
  if (original.status !== undefined) reply.code(original.status)
  reply.headers({ ...original.headers, 'cache-control': 'no-store' }).type(original.contentType)
  reply.send(preparePayloadForAppHooks(original.payload, scopesThatNeedText.has(reply.server)))
}

/** A buffer is never swapped for other content, because a hook may compress it, and then its output is what is sent. */
function preparePayloadForAppHooks (payload: Buffer | Readable, asText: boolean): Buffer | Readable | string {
  if (!Buffer.isBuffer(payload)) return asText ? '{}' : createEmptyStream()
  return asText && isUtf8(payload) ? payload.toString() : payload
}

/**
 * Sends the results again if a global `onSend` hook has failed as one does that expects a string, and returns whether
 * it has. The calls have run by then, so an error would hide their writes from the caller.
 */
export function resendAsText (reply: FastifyReply, error: Error): boolean {
  const { original, hasPassedAppHooks } = sendStates.get(reply) ?? {}
  const isWrongType = error instanceof TypeError || error instanceof SyntaxError
  if (!isWrongType || original === undefined || hasPassedAppHooks === true) return false
  if (!scopesThatNeedText.has(reply.server)) {
    scopesThatNeedText.add(reply.server)
    reply.log.warn({ err: error }, 'an onSend hook failed on the bytes of a batch, so hooks will get a string instead')
  }
  sendResults(reply.code(200), original)
  return true
}

export const restorePayload: onSendHookHandler = (_request, reply, payload, done) => {
  const { listRecords, original } = sendStates.get(reply) ?? {}
  // The calls' cookies are set after the app's hooks, so that a cookie which a hook renews cannot undo a logout.
  if (listRecords !== undefined) forwardCookies(reply, listRecords())
  if (original === undefined) return done(null, payload)
  updateState(reply, { hasPassedAppHooks: true })

  // `no-transform` keeps a proxy from compressing what the app was not allowed to.
  const mayLeak = mayLeakThroughSize(reply, getCallerHeaders(reply.request))
  reply.header('cache-control', mayLeak ? 'no-store, no-transform' : 'no-store')
  // A hook that has changed the status, to a 304 or an error for example, has replaced the reply on purpose.
  if (reply.statusCode !== (original.status ?? 200)) return done(null, payload)
  if (!Buffer.isBuffer(original.payload)) return done(null, restoreStream(original, reply))

  const mayBeRewritten = typeof payload === 'string' || Buffer.isBuffer(payload)
  if (!mayBeRewritten || reply.hasHeader('content-encoding')) return done(null, payload)
  reply.type(original.contentType)
  done(null, original.payload)
}

export const hideStreamFromHooks: onSendHookHandler = (_request, reply, payload, done) => {
  const isOriginalStream = payload instanceof Readable && payload === sendStates.get(reply)?.original?.payload
  if (!isOriginalStream) return done(null, payload)
  updateState(reply, { isStreamHidden: true })
  // A compression plugin goes by the media type. This one makes it compress a stream wherever it would a whole batch.
  reply.type(JSON_TYPE)
  done(null, createEmptyStream())
}

/** `readTimeout` is how long the caller may read nothing, in milliseconds. */
export function createDeliveryHook (readTimeout: number): onSendHookHandler {
  return (_request, reply, payload, done) => {
    const { original, isStreamHidden } = sendStates.get(reply) ?? {}
    // The state may be in V8's old generation by now. From there, even a dead object keeps the payload alive.
    updateState(reply, { original: undefined, listRecords: undefined })
    sendStates.delete(reply)
    const shouldRestore = isStreamHidden === true && reply.statusCode === 200
    const finalPayload = shouldRestore ? restoreStream(original as BatchReply, reply) : payload
    done(null, dropStalledReader(reply, finalPayload, readTimeout))
  }
}

function createEmptyStream (): Readable {
  return Readable.from([], { objectMode: false })
}

function restoreStream ({ contentType, payload }: BatchReply, reply: FastifyReply): Readable {
  // If a hook has set these two headers, they describe the empty stream.
  reply.removeHeader('content-length').removeHeader('etag').type(contentType)
  return compressStream(payload as Readable, reply)
}
