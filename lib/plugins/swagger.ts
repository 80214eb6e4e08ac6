import type { FastifySchema } from 'fastify'

interface DocumentedRoute {
  url: string
  schema?: FastifySchema
}

/** Given to @fastify/swagger alone. As the route's `schema`, it would also be compiled by the app's validator. */
export function swaggerTransformFor (docs: FastifySchema): (route: DocumentedRoute) => DocumentedRoute {
  return ({ url, schema }) => ({ url, schema: { ...docs, ...schema } })
}
