import type { Readable } from 'node:stream'
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { cookiesToSet } from '../batch/cookies.js'
import type { Outcome } from '../batch/outcome.js'
import { keepSessionFromSaving } from '../plugins/session.js'

export interface Answer {
  readonly contentType: string
  readonly payload: Buffer | Readable
  /** Asked at the last moment at which cookies can still be set. */
  readonly takeEndedCalls: () => readonly Outcome[]
}

const answers = new WeakMap<FastifyReply, Answer>()

/** Sends bytes, which no serialiser or `preSerialization` hook of the app touches. */
export function sendResults (reply: FastifyReply, answer: Answer): void {
  answers.set(reply, answer)
  keepSessionFromSaving(reply.request)
  reply.header('cache-control', 'no-store').type(answer.contentType).send(answer.payload)
}

/** The batch route's own `onSend` hook, which Fastify runs after those of the app. */
export const finishReply: onSendHookHandler = (request, reply, payload, done) => {
  const answer = answers.get(reply)
  if (answer === undefined) return done(null, payload)
  answers.delete(reply)

  // Last, so that a cookie which a hook has renewed on the batch itself cannot undo a logout.
  const cookies = cookiesToSet(answer.takeEndedCalls(), request.originalUrl)
  if (cookies.length > 0) reply.header('set-cookie', cookies)
  reply.header('cache-control', 'no-store')

  // A hook that wraps every payload has wrapped each call's body already. Compression and a 304 stand.
  const rewritten = typeof payload === 'string' || Buffer.isBuffer(payload)
  if (!rewritten || reply.statusCode !== 200 || reply.hasHeader('content-encoding')) return done(null, payload)
  reply.type(answer.contentType)
  done(null, answer.payload)
}
