/** Throws an error that Fastify answers with the given status. */
export function throwHttpError (statusCode, message) {
  throw Object.assign(new Error(message), { statusCode })
}
