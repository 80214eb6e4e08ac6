import type { IncomingMessage } from 'node:http'
import type { FastifyContextConfig, FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { forbidden, nameTaken, nested, notAtomic, shorten, type BatchError } from '../errors.js'
import { shareLambdaEvent } from '../plugins/aws-lambda.js'
import { kExchange, type Exchange, type Marked } from './carry/exchange.js'
import { adoptInjected } from './carry/inject.js'
import { injectedExchange, moveHookFirst, rootOf } from './internals.js'

/** Marks the `config` of a batch route. */
export const kBatchRoute = Symbol('fastify-batch.route')

const guardedApps = new WeakSet<FastifyInstance>()

/** Adds `request.batch` and the hook that judges calls, once an app however often the plugin is registered. */
export function guardApp (scope: FastifyInstance): void {
  const root = rootOf(scope)
  if (guardedApps.has(root)) return
  if (root.hasRequestDecorator('batch')) throw nameTaken()
  guardedApps.add(root)

  root.decorateRequest('batch', {
    getter (this: FastifyRequest) {
      return (this.raw as Marked<IncomingMessage>)[kExchange]?.request.info ?? null
    },
    // Code that uses the name for something else keeps its value. Without a setter, its assignment would throw.
    setter (this: FastifyRequest, value: unknown) {
      Object.defineProperty(this, 'batch', { value, writable: true, enumerable: true, configurable: true })
    }
  })
  moveHookFirst(root, guardCall)
}

const guardCall: onRequestHookHandler = (request, reply, done) => {
  const raw: Marked<IncomingMessage> = request.raw
  const exchange = raw[kExchange] ?? injectedExchange(raw)
  if (exchange === undefined) return done()
  if (!exchange.collector.receiving) {
    // The batch gave up on the call while an async constraint was still routing it.
    reply.hijack()
    return
  }
  if (raw[kExchange] === undefined) adoptInjected(exchange, raw, reply.raw)

  const { url, config } = request.routeOptions
  exchange.route = url
  const refusal = judge(config, exchange)
  if (refusal !== undefined) {
    reply.hijack()
    return exchange.refuse(refusal)
  }

  const { headers, info: { name, index, parent } } = exchange.request
  exchange.context.requestIds?.restore(raw, headers)
  request.log = reply.log = request.log.child({ batchId: parent.id, batchCall: shorten(name), batchIndex: index })
  shareLambdaEvent(parent, request)
  exchange.context.transaction?.handlers.watch(reply)
  done()
}

/** Judged after routing, because no comparison of paths knows every spelling that the router accepts. */
function judge (config: FastifyContextConfig, exchange: Exchange): BatchError | undefined {
  if (kBatchRoute in config) return nested()
  if (!(config.batch ?? exchange.context.global)) return forbidden()
  if (exchange.context.transaction !== undefined && config.batchAtomic !== true) return notAtomic()
}
