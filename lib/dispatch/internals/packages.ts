// The private names of other packages that lib/integrations/ relies on. test/dispatch/internals.test.mjs fails if the
// first one moves, and test/stacks/internals.test.mjs does so for the other two.

/** @fastify/session does not save a session that lacks this property. It has no public way to skip a save. */
export const SESSION_ID_PROPERTY = 'encryptedSessionId'

/**
 * The context key under which OpenTelemetry's HTTP instrumentation keeps the route of a request. It is exported only
 * by @opentelemetry/core, which belongs to the SDK, and a library may depend on the API alone.
 */
export const OTEL_RPC_METADATA_KEY = 'OpenTelemetry SDK Context Key RPC_METADATA'

/** @fastify/aws-lambda adds this header to each request that it injects. Nothing else shows that it built the URL. */
export const LAMBDA_TOKEN_HEADER = 'x-aws-lambda-fastify-request'
