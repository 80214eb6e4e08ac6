// The private names in lib/dispatch/internals/packages.ts that belong to packages which only this folder installs.

import awsLambda from '@fastify/aws-lambda'
import { createContextKey, ROOT_CONTEXT } from '@opentelemetry/api'
import { getRPCMetadata } from '@opentelemetry/core'
import Fastify from 'fastify'
import t from 'tap'
import { LAMBDA_TOKEN_HEADER, OTEL_RPC_METADATA_KEY } from '../../dist/dispatch/internals/packages.js'

t.test('OpenTelemetry finds the record that is stored under its key', async (t) => {
  const metadata = { type: 'http' }

  const context = ROOT_CONTEXT.setValue(createContextKey(OTEL_RPC_METADATA_KEY), metadata)

  t.equal(getRPCMetadata(context), metadata)
})

t.test('@fastify/aws-lambda adds its token header to a request', async (t) => {
  const sentHeaders = []
  const app = Fastify()
  app.addHook('onRequest', async ({ headers }) => { sentHeaders.push(...Object.keys(headers)) })
  const event = { version: '2.0', rawPath: '/', requestContext: { http: { method: 'GET' } } }

  await awsLambda(app)(event, {})

  t.ok(sentHeaders.includes(LAMBDA_TOKEN_HEADER))
})
