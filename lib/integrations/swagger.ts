import type { FastifySchema } from 'fastify'

interface DocumentedRoute {
  url: string
  schema?: FastifySchema
}

const SCHEMA_PARTS = ['headers', 'querystring', 'params', 'body'] as const

/**
 * Builds the route `config` that describes a batch route to @fastify/swagger. The description is added by a transform,
 * because the app's validator would try to compile it if it were the route's `schema`.
 *
 * A route's transform replaces the app's. So if the app has given the route schemas in another language, such as zod,
 * the config is empty: only the app's transform can read those.
 */
export function buildSwaggerConfig (docs: FastifySchema, appSchema: FastifySchema = {}): object {
  const parts = [...SCHEMA_PARTS.map((part) => appSchema[part]), ...Object.values(appSchema.response ?? {})]
  if (!parts.every(isJsonSchema)) return {}
  return { swaggerTransform: ({ url, schema }: DocumentedRoute) => ({ url, schema: { ...docs, ...schema } }) }
}

/** JSON Schema is plain data, whereas the schemas of other libraries have methods. */
function isJsonSchema (value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'function'
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype
  return isPlain && Object.values(value).every(isJsonSchema)
}
