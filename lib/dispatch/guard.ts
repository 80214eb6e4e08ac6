// The guard is the first `onRequest` hook of every route in the app. For a call, it decides whether the matched route
// may run in a batch, and then prepares the request for the app's own hooks. It lets every other request pass, and only
// ties it to a group, or to none, if the app has a database adapter.
// The decision is made after routing, because no comparison of paths knows every spelling that the router accepts.

import type { FastifyContextConfig, FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { forbiddenError, nameTakenError, nestedBatchError, truncate, type BatchError } from '../errors/index.js'
import { shareLambdaEvent } from '../integrations/aws-lambda.js'
import type { DispatcherName } from './index.js'
import { replaceMocks, takeInjectedExchange } from './inject.js'
import { listAncestors, prependOnRequestHook } from './internals/fastify.js'
import { assertTagSurvives } from './internals/inject.js'
import { enterTransaction, trackRequest } from './transaction/index.js'
import { findExchange, type Exchange } from './transport/exchange.js'

/** The key that marks the `config` of a batch route. */
export const kBatchRoute = Symbol('fastify-batch.route')

const guardedApps = new WeakSet<FastifyInstance>()

/** Adds the guard and `request.batch` to the app. A second registration of the plugin shares those of the first. */
export function guardApp (scope: FastifyInstance, dispatcher: DispatcherName): void {
  // If the guard could not recognise a call, every route would be open to batches, so the app must not start.
  if (dispatcher === 'inject') scope.addHook('onReady', async () => assertTagSurvives(scope))

  // Calls can reach every route, and only a hook on the root instance sees them all.
  const root = listAncestors(scope).at(-1) as FastifyInstance
  if (guardedApps.has(root)) return
  if (root.hasRequestDecorator('batch')) throw nameTakenError()
  guardedApps.add(root)

  root.decorateRequest('batch', {
    getter (this: FastifyRequest) {
      return findExchange(this.raw)?.request.info ?? null
    },
    // Code that uses this name for something else keeps its value. Without a setter, its assignment would throw.
    setter (this: FastifyRequest, value: unknown) {
      Object.defineProperty(this, 'batch', { value, writable: true, enumerable: true, configurable: true })
    }
  })
  prependOnRequestHook(root, guardCall)
}

const guardCall: onRequestHookHandler = (request, reply, done) => {
  const openExchange = findExchange(request.raw)
  const exchange = openExchange ?? takeInjectedExchange(request.raw)
  if (exchange === undefined) {
    trackRequest(request, reply)
    return done()
  }
  if (!exchange.collector.receiving) {
    // The batch gave up on the call while an async constraint was still routing it.
    reply.hijack()
    return
  }
  if (openExchange === undefined) replaceMocks(exchange, reply)

  const { url, config } = request.routeOptions
  exchange.route = url
  const error = checkRoutePolicy(config, exchange)
  if (error !== undefined) {
    reply.hijack()
    return exchange.refuse(error)
  }

  const { headers, info: { name, index, parent } } = exchange.request
  const { requestIds, transaction } = exchange.context
  requestIds?.restoreHeader(request.raw, headers)
  request.log = reply.log = request.log.child({ batchId: parent.id, batchCall: truncate(name), batchIndex: index })
  shareLambdaEvent(parent, request)
  trackRequest(request, reply)
  if (transaction === undefined) done()
  else enterTransaction(transaction, exchange, reply, done)
}

function checkRoutePolicy (config: FastifyContextConfig, exchange: Exchange): BatchError | undefined {
  if (kBatchRoute in config) return nestedBatchError()
  const setting: unknown = config.batch ?? exchange.context.global
  // A setting that comes from an environment variable is a string, and "false" must not count as true.
  const isAllowed = typeof setting === 'string' ? setting === 'true' : Boolean(setting)
  if (!isAllowed) return forbiddenError()
}
