import type { FastifyRequest } from 'fastify'

/** Tells @fastify/compress to leave the response to this request alone. */
export function forbidCompression ({ raw: { headers } }: FastifyRequest): void {
  headers['x-no-compression'] = 'true'
}
