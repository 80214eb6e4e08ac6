// The batch routes live in a scope of their own. Fastify copies a scope's decorators and error handler from its parent
// when the scope is created, so what the app adds after registering the plugin would not reach those routes, although
// the app's later hooks do. These functions close that gap.

import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { inheritLaterDecorators, listAncestors } from '../dispatch/internals/fastify.js'

export function followLaterDecorators (scope: FastifyInstance): void {
  scope.addHook('onReady', async () => inheritLaterDecorators(scope))
}

/**
 * Returns a function with which the scope's error handler passes an error on to the app's error handler, even if the
 * app sets that later. The scope's handler must return what the function returns.
 */
export function createErrorForwarder (
  scope: FastifyInstance
): (error: unknown, request: FastifyRequest, reply: FastifyReply) => unknown {
  const [parent] = listAncestors(scope)
  const inheritedHandler = parent.errorHandler
  return (error, request, reply) => {
    // Fastify hands a rethrown error to the inherited handler, but it would send a plain object as a success.
    if (parent.errorHandler === inheritedHandler && error instanceof Error) throw error
    return parent.errorHandler(error as FastifyError, request, reply)
  }
}
