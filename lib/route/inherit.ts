// Works out which headers the calls inherit from their batch. The app's hooks run for the batch and again for each
// call, so a call must start from the headers that the caller sent, and not from what those hooks have made of them.

import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest, onRequestHookHandler } from 'fastify'
import { HOP_BY_HOP, type HeaderMap } from '../headers.js'
import type { Settings } from '../options/index.js'
import { removeAsyncPreference } from '../prefer.js'

/** The headers of a batch as the caller sent them, and the changes that its calls should see. */
interface HeaderSnapshot {
  readonly sent: IncomingHttpHeaders
  /** The changes that the hooks in `routeOptions` made. A header that they removed is `undefined`. */
  readonly edits: IncomingHttpHeaders
  beforeRouteHooks?: IncomingHttpHeaders
}

/** These headers, and HTTP/2's pseudo-headers, describe the batch's own message and say nothing about a call. */
const MESSAGE_HEADER = /^(?::|content-|if-|(?:range|accept-encoding|expect|idempotency-key)$)/
const BATCH_MEDIA_TYPE = /application\/x-ndjson|multipart\//i
const REQUEST_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const

const snapshots = new WeakMap<FastifyRequest, HeaderSnapshot>()

function getSnapshot (request: FastifyRequest): HeaderSnapshot {
  return snapshots.get(request) as HeaderSnapshot
}

/** This hook must run before every hook of the app. */
export const snapshotHeaders: onRequestHookHandler = (request, _reply, done) => {
  snapshots.set(request, { sent: { ...request.raw.headers }, edits: {} })
  done()
}

/** Returns the request hooks of `routeOptions`, each between two hooks that record how it changes the headers. */
export function trackHeaderEdits (routeOptions: Settings['routeOptions']): Settings['routeOptions'] {
  const given = REQUEST_HOOKS.filter((name) => routeOptions[name] !== undefined)
  return Object.fromEntries(given.map((name) => [name, [saveHeaders, routeOptions[name], recordEdits].flat()]))
}

async function saveHeaders (request: FastifyRequest): Promise<void> {
  getSnapshot(request).beforeRouteHooks = { ...request.headers }
}

async function recordEdits (request: FastifyRequest): Promise<void> {
  const { beforeRouteHooks: before = {}, edits } = getSnapshot(request)
  const after = request.headers
  for (const name of Object.keys({ ...before, ...after })) {
    if (after[name] !== before[name]) edits[name] = after[name]
  }
}

/**
 * Returns the batch's headers with the changes and removals of the app's hooks undone. Headers that those hooks added
 * are kept. So are all edits by the hooks in `routeOptions`, because those do not run again for the calls.
 */
export function getCallerHeaders (request: FastifyRequest): IncomingHttpHeaders {
  const { sent, edits } = getSnapshot(request)
  return { ...request.raw.headers, ...sent, ...edits }
}

/** Picks the headers that every call inherits: all of the caller's, except those about the batch's own message. */
export function pickInheritedHeaders (batchHeaders: IncomingHttpHeaders): HeaderMap {
  const inherited: HeaderMap = {}
  for (const name of Object.keys(batchHeaders)) {
    const value = batchHeaders[name]
    if (value === undefined || HOP_BY_HOP.has(name) || MESSAGE_HEADER.test(name)) continue
    if (name === 'accept' && BATCH_MEDIA_TYPE.test(String(value))) continue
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
