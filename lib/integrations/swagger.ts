import type { FastifySchema } from 'fastify'

interface DocumentedRoute {
  url: string
  schema?: FastifySchema
}

const SCHEMA_PARTS = ['headers', 'querystring', 'params', 'body'] as const

/**
 * The route `config` that describes a batch route to @fastify/swagger. As the route's `schema`, the description would
 * also be compiled by the app's validator. A route's transform replaces the app's, so there is none where the app has
 * given the route schemas in a language of its own, such as zod: only the app's transform can read those.
 */
export function swaggerConfig (docs: FastifySchema, own: FastifySchema = {}): object {
  const parts = [...SCHEMA_PARTS.map((part) => own[part]), ...Object.values(own.response ?? {})]
  if (!parts.every(isJsonSchema)) return {}
  return { swaggerTransform: ({ url, schema }: DocumentedRoute) => ({ url, schema: { ...docs, ...schema } }) }
}

/** JSON Schema is plain data. Schemas of other libraries have methods. */
function isJsonSchema (value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'function'
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype
  return isPlain && Object.values(value).every(isJsonSchema)
}
