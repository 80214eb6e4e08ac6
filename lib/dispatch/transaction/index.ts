import type { FastifyReply } from 'fastify'
import { notAtomicError } from '../../errors/index.js'
import type { Exchange } from '../transport/exchange.js'
import type { HandlerTracker } from './handler-tracker.js'

/** The transaction that a call of a group runs in. */
export interface CallTransaction {
  /** The value that the app's hook gave to `run`. */
  readonly handle: unknown
  readonly handlers: HandlerTracker
}

/** The guard's last step for a call of a group. It refuses a route that has not opted in, or else calls `done`. */
export function enterTransaction (
  transaction: CallTransaction,
  exchange: Exchange,
  reply: FastifyReply,
  done: () => void
): void {
  if (reply.request.routeOptions.config.batchAtomic !== true) {
    reply.hijack()
    return exchange.refuse(notAtomicError())
  }
  transaction.handlers.watch(reply)
  done()
}
