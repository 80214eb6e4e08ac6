// Every reach past the public APIs of Fastify and light-my-request is in this file.
// test/dispatch/internals.test.mjs fails if one of them moves.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance, onRequestHookHandler } from 'fastify'
import type { InjectOptions } from 'light-my-request'
import { kExchange, type Exchange, type Marked } from '../transport/exchange.js'

/**
 * Inject has no option that passes a value to the raw request, and a header could be forged.
 * It keeps its `simulate` option there untouched, so the mark rides in that.
 */
export function simulateWith (exchange: Exchange): InjectOptions['simulate'] {
  const simulate: Marked<InjectOptions['simulate']> = {
    end: true, split: false, error: false, close: false, [kExchange]: exchange
  }
  return simulate
}

export function injectedExchange (raw: IncomingMessage): Exchange | undefined {
  return (raw as { _lightMyRequest?: { simulate: Marked<object> } })._lightMyRequest?.simulate[kExchange]
}

/** Inject builds an error, stack and all, when a response closes that it did not collect. That is slow. */
export function removeResponseCloseListener (res: ServerResponse): void {
  for (const listener of res.listeners('close')) {
    if (listener.name === 'onEndFailure') res.off('close', listener as () => void)
  }
}

/** Inject destroys the response when its request closes. A real request closes as soon as its body has been read. */
export function removeRequestCloseListener (req: IncomingMessage): void {
  req.off('close', req.listeners('close')[0] as () => void)
}

/** Fastify ties a route's `onTimeout` hooks to the socket before any hook runs, so under inject to the mock. */
export function moveTimeoutHooks (from: Socket & { _meta?: object }, to: Socket): void {
  if (from._meta === undefined) return
  Object.assign(to, { _meta: from._meta })
  for (const listener of from.listeners('timeout')) to.on('timeout', listener as () => void)
}

/** Calls reach every route of the app, and only a hook on the root sees them all. A scope's prototype is its parent. */
export function findRootInstance (scope: FastifyInstance): FastifyInstance {
  const parent: unknown = Object.getPrototypeOf(scope)
  return parent === Object.prototype ? scope : findRootInstance(parent as FastifyInstance)
}

/**
 * Fastify can only append hooks. One that came earlier could answer for a route that opted out (a cache, Express
 * middleware), and would see inject's mock socket instead of the caller. Throws rather than leave that open.
 * It is not added with `addHook`, because tracing tools would wrap it and give it a span in every request.
 */
export function moveHookFirst (scope: FastifyInstance, hook: onRequestHookHandler): void {
  const hooks = privateField<{ onRequest: onRequestHookHandler[] }>(scope, 'fastify.hooks')
  hooks.onRequest = [hook, ...hooks.onRequest.filter((other) => other !== hook)]
  for (const child of privateField<FastifyInstance[]>(scope, 'fastify.children')) moveHookFirst(child, hook)
}

function privateField<Value> (scope: FastifyInstance, description: string): Value {
  const key = Object.getOwnPropertySymbols(scope).find((symbol) => symbol.description === description)
  if (key === undefined) {
    throw new Error(`fastify-batch does not work with Fastify ${scope.version}: ${description} has moved`)
  }
  return Reflect.get(scope, key) as Value
}
