import type { IncomingMessage } from 'node:http'
import type { FastifyContextConfig, FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import { forbiddenError, nameTakenError, nestedBatchError, truncate, type BatchError } from '../errors/index.js'
import { shareLambdaEvent } from '../integrations/aws-lambda.js'
import { kExchange, type Exchange, type Marked } from './transport/exchange.js'
import { rebindToCallSocket } from './inject.js'
import { injectedExchange, moveHookFirst, findRootInstance } from './internals/inject.js'
import { enterTransaction } from './transaction/index.js'

/** Marks the `config` of a batch route. */
export const kBatchRoute = Symbol('fastify-batch.route')

const guardedApps = new WeakSet<FastifyInstance>()

/** Adds `request.batch` and the hook that judges calls, once an app however often the plugin is registered. */
export function guardApp (scope: FastifyInstance): void {
  const root = findRootInstance(scope)
  if (guardedApps.has(root)) return
  if (root.hasRequestDecorator('batch')) throw nameTakenError()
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
  if (raw[kExchange] === undefined) rebindToCallSocket(exchange, raw, reply.raw)

  const { url, config } = request.routeOptions
  exchange.route = url
  const refusal = judge(config, exchange)
  if (refusal !== undefined) {
    reply.hijack()
    return exchange.refuse(refusal)
  }

  const { headers, info: { name, index, parent } } = exchange.request
  exchange.context.requestIds?.restore(raw, headers)
  request.log = reply.log = request.log.child({ batchId: parent.id, batchCall: truncate(name), batchIndex: index })
  shareLambdaEvent(parent, request)
  const { transaction } = exchange.context
  if (transaction === undefined) done()
  else enterTransaction(transaction, exchange, reply, done)
}

/** Judged after routing, because no comparison of paths knows every spelling that the router accepts. */
function judge (config: FastifyContextConfig, exchange: Exchange): BatchError | undefined {
  if (kBatchRoute in config) return nestedBatchError()
  if (!(config.batch ?? exchange.context.global)) return forbiddenError()
}
