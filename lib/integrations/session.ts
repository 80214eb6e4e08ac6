import type { FastifyRequest } from 'fastify'

/**
 * @fastify/session would save the copy that it loaded for the batch request, last, and so undo the calls' writes and
 * logouts. It skips a session that has no id. Not `null`, because the app's hooks may still read from it.
 */
export function keepSessionFromSaving (request: FastifyRequest & { session?: object | null }): void {
  if ('sessionStore' in request && request.session != null) {
    request.session = Object.create(request.session, { encryptedSessionId: { value: undefined } }) as object
  }
}
