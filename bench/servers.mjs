// The servers that are compared. Each function starts one and resolves to its port. A server imports only the packages
// that it uses, so that the others do not weigh on its heap.

import { once } from 'node:events'
import { ROUTE_VALUES, times } from './bodies.mjs'
import { JSON_TYPE } from './http.mjs'
import { addRestRoutes, GRAPHQL_APP } from './screens.mjs'

const ADDRESS = { host: '127.0.0.1', port: 0 }
/** This is Fastify's default. A server waits for its turn for longer than Node's default would keep a connection. */
const KEEP_ALIVE_MS = 72_000
/** A batch of twenty uploads takes 2.7 MB. */
const BODY_LIMIT = 4 * 2 ** 20

const getMediaType = (body) => Buffer.isBuffer(body) ? 'image/png' : JSON_TYPE

async function startFastify (setUp, options) {
  const { default: Fastify } = await import('fastify')
  const app = Fastify({ bodyLimit: BODY_LIMIT, ...options })
  await setUp?.(app)
  for (const [name, body] of Object.entries(ROUTE_VALUES)) {
    app.get(`/${name}`, (_request, reply) => { reply.type(getMediaType(body)).send(body) })
  }
  app.post('/small', ({ body }, reply) => { reply.send(body) })
  app.addContentTypeParser('image/png', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
  app.post('/upload', ({ body }, reply) => { reply.send({ length: body.length, lastByte: body.at(-1) }) })
  app.get('/ids/:count', ({ params }, reply) => { reply.send(times(Number(params.count), Number)) })
  addRestRoutes(app)
  await app.listen(ADDRESS)
  return app.server.address().port
}

async function startWithPlugin (options) {
  const { default: batchPlugin } = await import('../dist/index.js')
  return startFastify((app) => app.register(batchPlugin, { maxCalls: 10_001, ...options }))
}

function startHandWritten () {
  return startFastify((app) => {
    app.get('/batch', async ({ query, headers }) => {
      const results = Object.entries(query).map(async ([name, url]) => {
        const response = await app.inject({ url, headers })
        return [name, { status: response.statusCode, headers: response.headers, body: response.json() }]
      })
      return Object.fromEntries(await Promise.all(results))
    })
  })
}

async function startTrpc () {
  const { initTRPC } = await import('@trpc/server')
  const { fastifyTRPCPlugin } = await import('@trpc/server/adapters/fastify')
  const { router, procedure } = initTRPC.create()
  const queries = {
    small: procedure.query(() => ROUTE_VALUES.small),
    object: procedure.query(() => ROUTE_VALUES.object)
  }
  return startFastify(
    (app) => app.register(fastifyTRPCPlugin, { prefix: '/trpc', trpcOptions: { router: router(queries) } }),
    { routerOptions: { maxParamLength: 5000 } }
  )
}

/** With `jit`, mercurius compiles a query that it has seen before, which is its fastest mode. */
async function startMercurius () {
  const { default: mercurius } = await import('mercurius')
  return startFastify((app) => app.register(mercurius, { ...GRAPHQL_APP, jit: 1 }))
}

async function startBassmaster () {
  const server = (await import('@hapi/hapi')).server(ADDRESS)
  server.validator((await import('joi')).default)
  await server.register((await import('bassmaster')).default)
  for (const [name, body] of Object.entries(ROUTE_VALUES)) {
    const handler = (_request, toolkit) => toolkit.response(body).type(getMediaType(body))
    server.route({ method: 'GET', path: `/${name}`, handler })
  }
  server.listener.keepAliveTimeout = KEEP_ALIVE_MS
  await server.start()
  return server.info.port
}

async function startMultifetch () {
  const app = (await import('express')).default()
  // Otherwise Express would hash every body, which the other servers do not.
  app.set('etag', false)
  app.get('/batch', (await import('multifetch')).default())
  for (const [name, body] of Object.entries(ROUTE_VALUES)) {
    app.get(`/${name}`, (_req, res) => res.type(getMediaType(body)).send(body))
  }
  const server = app.listen(ADDRESS)
  server.keepAliveTimeout = KEEP_ALIVE_MS
  await once(server, 'listening')
  return server.address().port
}

export const SERVERS = {
  plain: () => startFastify(),
  inject: () => startWithPlugin({ dispatch: 'inject' }),
  direct: () => startWithPlugin({ dispatch: 'direct' }),
  odata: () => startWithPlugin({ format: 'odata' }),
  facebook: () => startWithPlugin({ format: 'facebook' }),
  handWritten: startHandWritten,
  trpc: startTrpc,
  mercurius: startMercurius,
  bassmaster: startBassmaster,
  multifetch: startMultifetch
}
