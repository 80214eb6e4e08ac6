import type { FastifyRequest } from 'fastify'
import { SESSION_ID_PROPERTY } from '../dispatch/internals/packages.js'

/**
 * Keeps @fastify/session from saving the session that it loaded for the batch's own request. That stale copy would be
 * saved last, and would undo the writes and logouts of the calls. The session stays readable for the app's hooks.
 */
export function keepSessionFromSaving (request: FastifyRequest & { session?: object | null }): void {
  if ('sessionStore' in request && request.session != null) {
    request.session = Object.create(request.session, { [SESSION_ID_PROPERTY]: { value: undefined } }) as object
  }
}
