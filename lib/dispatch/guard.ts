import type { IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { forbidden, nested, type BatchError } from '../errors.js'
import { kExchange, type Exchange, type Marked } from './carry/exchange.js'
import { adoptInjected } from './carry/inject.js'
import { injectedExchange, moveHookFirst, rootOf } from './internals.js'

/** Marks the `config` of a batch route. */
export const kBatchRoute = Symbol('fastify-batch.route')

const guardedApps = new WeakSet<FastifyInstance>()

/** Adds `request.batch` and the hook that judges calls, once an app however often the plugin is registered. */
export async function guardApp (scope: FastifyInstance): Promise<void> {
  const root = rootOf(scope)
  if (guardedApps.has(root)) return
  guardedApps.add(root)

  root.decorateRequest('batch', {
    getter (this: FastifyRequest) {
      return (this.raw as Marked<IncomingMessage>)[kExchange]?.info ?? null
    }
  })
  root.addHook('onRequest', guardCall)
  await scope.after()
  moveHookFirst(root, guardCall)
}

const guardCall: onRequestHookHandler = (request, reply, done) => {
  const raw: Marked<IncomingMessage> = request.raw
  const exchange = raw[kExchange] ?? injectedExchange(raw)
  if (exchange === undefined) return done()
  if (exchange.socket.destroyed) {
    // The batch gave up on the call while an async constraint was still routing it.
    reply.hijack()
    return
  }
  if (raw[kExchange] === undefined) adoptInjected(exchange, raw, reply.raw)

  const { name, parent } = exchange.info
  request.log = reply.log = request.log.child({ batchId: parent.id, batchCall: name })

  const refusal = judge(request, exchange)
  if (refusal === undefined) return done()
  // Past the app's error handler and `onSend` hooks, whose `onRequest` halves have not run.
  reply.hijack()
  reply.raw.writeHead(refusal.statusCode).end()
  exchange.collector.fail(refusal)
}

/** Judged after routing, because no comparison of paths knows every spelling that the router accepts. */
function judge (request: FastifyRequest, exchange: Exchange): BatchError | undefined {
  const { config } = request.routeOptions
  if (kBatchRoute in config) return nested()
  if (!(config.batch ?? exchange.context.global)) return forbidden()
}
