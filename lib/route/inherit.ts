import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest, onRequestHookHandler } from 'fastify'
import { HOP_BY_HOP, type HeaderMap } from '../headers.js'
import type { Settings } from '../options/index.js'
import { removeAsyncPreference } from '../prefer.js'

/** What has become of a batch's headers on the way to its handler. */
interface HeaderSnapshot {
  readonly sent: IncomingHttpHeaders
  /** By the hooks in `routeOptions`. A removed header is `undefined`. */
  readonly edits: IncomingHttpHeaders
  beforeOwnHooks?: IncomingHttpHeaders
}

const ABOUT_THE_MESSAGE = /^(?::|content-|if-|(?:range|accept-encoding|expect|idempotency-key)$)/
const ASKS_FOR_BATCH_FRAMING = /application\/x-ndjson|multipart\//i
const REQUEST_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const

const trails = new WeakMap<FastifyRequest, HeaderSnapshot>()
const trailOf = (request: FastifyRequest): HeaderSnapshot => trails.get(request) as HeaderSnapshot

/** Must run before every hook of the app. */
export const noteSentHeaders: onRequestHookHandler = (request, _reply, done) => {
  trails.set(request, { sent: { ...request.raw.headers }, edits: {} })
  done()
}

/** The batch route's own hooks, each between two that note what it does to the headers. */
export function watchOwnHooks (routeOptions: Settings['routeOptions']): Settings['routeOptions'] {
  const given = REQUEST_HOOKS.filter((name) => routeOptions[name] !== undefined)
  return Object.fromEntries(given.map((name) => [name, [beforeOwnHooks, routeOptions[name], afterOwnHooks].flat()]))
}

async function beforeOwnHooks (request: FastifyRequest): Promise<void> {
  trailOf(request).beforeOwnHooks = { ...request.headers }
}

async function afterOwnHooks (request: FastifyRequest): Promise<void> {
  const { beforeOwnHooks: before = {}, edits } = trailOf(request)
  const after = request.headers
  for (const name of Object.keys({ ...before, ...after })) {
    if (after[name] !== before[name]) edits[name] = after[name]
  }
}

/**
 * The caller's headers. The app's hooks run again for each call, so what they changed or removed on the batch is as it
 * was sent. What they added stays, and so do the edits of `routeOptions` hooks, which run only once.
 */
export function getCallerHeaders (request: FastifyRequest): IncomingHttpHeaders {
  const { sent, edits } = trailOf(request)
  return { ...request.raw.headers, ...sent, ...edits }
}

/** The caller's headers, less those that describe the batch message itself. */
export function inheritedHeaders (batchHeaders: IncomingHttpHeaders): HeaderMap {
  const inherited: HeaderMap = {}
  for (const name of Object.keys(batchHeaders)) {
    const value = batchHeaders[name]
    if (value === undefined || HOP_BY_HOP.has(name) || ABOUT_THE_MESSAGE.test(name)) continue
    if (name === 'accept' && ASKS_FOR_BATCH_FRAMING.test(String(value))) continue
    inherited[name] = String(value)
  }
  if (inherited.prefer) {
    inherited.prefer = removeAsyncPreference(inherited.prefer)
    if (inherited.prefer === '') delete inherited.prefer
  }
  const authority = batchHeaders[':authority']
  if (authority !== undefined) inherited.host ??= String(authority)
  return inherited
}
