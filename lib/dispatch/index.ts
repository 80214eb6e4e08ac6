import type { BatchOptions } from '../../types/options.js'
import { dispatchDirect } from './direct.js'
import { dispatchInject } from './inject.js'
import type { Dispatcher, Exchange } from './transport/exchange.js'

export type DispatcherName = NonNullable<BatchOptions['dispatch']>

export const DISPATCHERS: Record<DispatcherName, Dispatcher> = {
  inject: dispatchInject,
  direct: dispatchDirect
}

/** Starts a call. It never throws: the call's response or failure always goes to the exchange's collector. */
export function dispatch (dispatcher: DispatcherName, exchange: Exchange): void {
  const { parent } = exchange.context
  try {
    DISPATCHERS[dispatcher](parent.server, exchange)
  } catch (error) {
    // Fastify catches what hooks and handlers throw, but not what `rewriteUrl`, a constraint or `genReqId` throws.
    parent.log.error({ err: error, batchCall: exchange.request.info.name }, 'routing a batched call threw')
    exchange.abort()
  }
}
