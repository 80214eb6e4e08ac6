// The private parts of Fastify that the plugin relies on. test/dispatch/internals.test.mjs fails if one moves.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { EventEmitter } from 'node:events'
import type { FastifyInstance, FastifyReply, onRequestHookHandler } from 'fastify'
import { incompatibleError } from '../../errors/index.js'

/** Fastify's request or reply class for one scope. Its constructor assigns `props`, the value decorators. */
interface DecoratedClass {
  readonly props: Array<{ key: string | symbol, value: unknown }>
}

/**
 * Lists the scopes around `scope`, from its parent to the root instance. Fastify has no accessor for them, but it
 * creates each scope with the parent as its prototype.
 */
export function listAncestors (scope: FastifyInstance): FastifyInstance[] {
  const parent = Object.getPrototypeOf(scope) as FastifyInstance
  return parent === Object.prototype ? [] : [parent, ...listAncestors(parent)]
}

/**
 * Puts an `onRequest` hook before all others, in a scope and in its descendants. `addHook` can only append, and an
 * earlier hook such as a cache could answer for a route that has opted out. Tracing tools also wrap `addHook`, and
 * would give the hook a span in every request.
 */
export function prependOnRequestHook (scope: FastifyInstance, hook: onRequestHookHandler): void {
  const hooks = readPrivateField<{ onRequest: onRequestHookHandler[] }>(scope, 'fastify.hooks')
  hooks.onRequest = [hook, ...hooks.onRequest]
  for (const child of readPrivateField<FastifyInstance[]>(scope, 'fastify.children')) prependOnRequestHook(child, hook)
}

/**
 * Gives a scope the request and reply decorators that its ancestors gained after it was created. Fastify passes a
 * later hook down to existing scopes, but not a later value such as `decorateRequest('user', null)`, so that hook would
 * find `undefined` in place of its own decorator. No public API lists decorators.
 */
export function inheritLaterDecorators (scope: FastifyInstance): void {
  copyMissingProps(scope, 'fastify.Request', (key) => scope.hasRequestDecorator(key))
  copyMissingProps(scope, 'fastify.Reply', (key) => scope.hasReplyDecorator(key))
}

function copyMissingProps (scope: FastifyInstance, field: string, isDeclared: (key: string | symbol) => boolean): void {
  const { props } = readPrivateField<DecoratedClass>(scope, field)
  for (const ancestor of listAncestors(scope)) {
    props.push(...readPrivateField<DecoratedClass>(ancestor, field).props.filter(({ key }) => !isDeclared(key)))
  }
}

/**
 * Makes a reply and its request use another raw pair. Fastify has subscribed to the old pair before any hook runs, for
 * `onResponse`, `onTimeout` and `handlerTimeout`, so those subscriptions move to the new one.
 */
export function replaceRawMessages (reply: FastifyReply, req: IncomingMessage, res: ServerResponse): void {
  const { raw: oldRes, request: { raw: oldReq } } = reply
  reply.request.raw = req
  reply.raw = res

  moveListeners(oldRes, res, 'finish')
  moveListeners(oldRes, res, 'error')
  moveListeners(oldReq, req, 'close')
  // The listener for `onTimeout` finds its request in this property of the socket.
  if ('_meta' in oldReq.socket) {
    Object.assign(req.socket, { _meta: oldReq.socket._meta })
    moveListeners(oldReq.socket, req.socket, 'timeout')
  }
  // Fastify subscribes for `onRequestAbort` only after it has started the hooks, and it does so on the old request.
  req.on('close', () => {
    oldReq.aborted = req.aborted
    oldReq.emit('close')
  })
}

/** Listeners that were added with `once` stay behind. They are light-my-request's, and belong to its mocks. */
function moveListeners (from: EventEmitter, to: EventEmitter, event: string): void {
  for (const listener of from.rawListeners(event) as Array<() => void>) {
    if ('listener' in listener) continue
    from.off(event, listener)
    to.on(event, listener)
  }
}

/** Fastify keeps a scope's state under symbols that it does not export, so they are found by their description. */
function readPrivateField<Value> (scope: FastifyInstance, description: string): Value {
  const key = Object.getOwnPropertySymbols(scope).find((symbol) => symbol.description === description)
  if (key === undefined) throw incompatibleError(scope.version, `${description} has moved`)
  return Reflect.get(scope, key) as Value
}
