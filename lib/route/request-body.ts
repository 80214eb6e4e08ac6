// Formats read the bytes of a batch themselves, so `request.body` is a buffer on the batch routes. The app's hooks run
// for those routes too, and one that copies or sanitises every body turns that buffer into something else.

import type { FastifyInstance, FastifyRequest } from 'fastify'

const receivedBodies = new WeakMap<FastifyRequest, Buffer>()

/** Replaces the scope's parsers with one that keeps the bytes of any body. */
export function acceptRawBodies (scope: FastifyInstance): void {
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (request, body, done) => {
    receivedBodies.set(request, body as Buffer)
    done(null, body)
  })
}

/**
 * Puts the received bytes back if a hook has replaced them. Nothing is lost, because that hook runs again for the body
 * of each call. A hook that has put another buffer there, to decrypt the batch for example, is obeyed.
 */
export function restoreRawBody (request: FastifyRequest): void {
  if (!Buffer.isBuffer(request.body)) request.body = receivedBodies.get(request)
  receivedBodies.delete(request)
}
