// Groups need to know when an app's code starts and ends, and Fastify has no public way to tell. Its diagnostics
// channel leaves out hooks and hijacked replies, and its `onRoute` hook misses routes that were added earlier.
// test/groups/route-functions.test.mjs fails if one of the private names below moves.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { incompatibleError } from '../../errors/index.js'

const HOOK_NAMES = [
  'onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization', 'onSend', 'onError', 'onResponse',
  'onTimeout', 'onRequestAbort'
] as const

type HookName = typeof HOOK_NAMES[number]

export type RouteFunctionKind = HookName | 'handler' | 'errorHandler'
export type RouteFunction = (...args: unknown[]) => unknown
export type WrapRouteFunction = (original: RouteFunction, kind: RouteFunctionKind) => RouteFunction

/** The prototype of an error handler is the handler that takes over if it throws. The last has no function. */
interface ErrorHandler {
  readonly func?: RouteFunction
}

/** Fastify builds one of these for each route, and reads the route's functions from it in every request. */
interface RouteContext extends Record<HookName, RouteFunction[] | null> {
  handler: RouteFunction
  errorHandler: ErrorHandler
}

const wrappedRoutes = new WeakSet<RouteContext>()
let contextKey: symbol | undefined

/** Wraps the hooks, the handler and the error handlers of the request's route, unless that has been done before. */
export function wrapRouteFunctions (request: FastifyRequest, wrap: WrapRouteFunction): void {
  const context = findRouteContext(request)
  if (wrappedRoutes.has(context)) return
  wrappedRoutes.add(context)

  for (const name of HOOK_NAMES) {
    // The arrays are changed in place, because Fastify is already going through that of `onRequest`.
    context[name]?.forEach((hook, index, hooks) => { hooks[index] = wrap(hook, name) })
  }
  context.handler = wrap(context.handler, 'handler')
  context.errorHandler = wrapErrorHandlers(context.errorHandler, wrap)
}

function findRouteContext (request: FastifyRequest): RouteContext {
  // The key is looked up again if it does not fit, because a process may have several copies of Fastify.
  if (contextKey === undefined || !(contextKey in request)) {
    contextKey = Object.getOwnPropertySymbols(request).find(({ description }) => description === 'fastify.context')
  }
  if (contextKey === undefined) throw incompatibleError(request.server.version, 'fastify.context has moved')
  return Reflect.get(request, contextKey) as RouteContext
}

function wrapErrorHandlers (handler: ErrorHandler, wrap: WrapRouteFunction): ErrorHandler {
  if (handler.func === undefined) return handler
  const fallback = wrapErrorHandlers(Object.getPrototypeOf(handler) as ErrorHandler, wrap)
  return Object.assign(Object.create(fallback) as object, handler, { func: wrap(handler.func, 'errorHandler') })
}

export interface ReplyListeners {
  /** The route has called `reply.send()` or `reply.raw.end()`. */
  readonly onAnswer: () => void
  /** The route has returned or awaited the reply. */
  readonly onAwait: () => void
}

/** Once the connection of a reply has closed, no event and no hook tells what the route still does with the reply. */
export function watchReply (reply: FastifyReply, { onAnswer, onAwait }: ReplyListeners): void {
  notifyOfCalls(reply, 'send', onAnswer)
  notifyOfCalls(reply.raw, 'end', onAnswer)
  notifyOfCalls(reply, 'then', onAwait)
}

function notifyOfCalls<Target extends object> (target: Target, method: keyof Target, listener: () => void): void {
  const original = target[method] as RouteFunction
  Reflect.set(target, method, (...args: unknown[]) => {
    listener()
    return original.apply(target, args)
  })
}
