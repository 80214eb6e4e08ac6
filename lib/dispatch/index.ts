import type { BatchOptions } from '../../types/options.js'
import { dispatchDirect } from './direct.js'
import type { Dispatcher, Exchange } from './transport/exchange.js'
import { dispatchInject } from './inject.js'

export type DispatcherName = NonNullable<BatchOptions['dispatch']>

export const DISPATCHERS: Record<DispatcherName, Dispatcher> = {
  inject: dispatchInject,
  direct: dispatchDirect
}

/** Starts a call. Its result, whatever happens, goes to the exchange's collector. */
export function dispatch (dispatcher: DispatcherName, exchange: Exchange): void {
  const { parent } = exchange.context
  try {
    DISPATCHERS[dispatcher](parent.server, exchange)
  } catch (error) {
    // Fastify guards hooks and handlers, but not `rewriteUrl`, constraints or `genReqId`.
    parent.log.error({ err: error, batchCall: exchange.request.info.name }, 'routing a batched call threw')
    exchange.abort()
  }
}
