import { once } from 'node:events'
import { BODIES, RETURNED } from './bodies.mjs'

const JSON_TYPE = 'application/json; charset=utf-8'
const ADDRESS = { host: '127.0.0.1', port: 0 }
/** As in Fastify. A server waits its turn for longer than Node's default. */
const KEEP_ALIVE_MS = 72_000

const typeOf = (body) => Buffer.isBuffer(body) ? 'image/png' : JSON_TYPE
const times = (length, make) => Array.from({ length }, (_, index) => make(index))
const named = (calls, call) => JSON.stringify(Object.fromEntries(times(calls, (index) => [`c${index}`, call])))
const bodyIn = ({ body, encoding }) => encoding === 'base64' ? Buffer.from(body, encoding) : body

async function startFastify (setUp) {
  const app = (await import('fastify')).default()
  await setUp?.(app)
  for (const [kind, body] of Object.entries(RETURNED)) {
    app.get(`/${kind}`, (_request, reply) => { reply.type(typeOf(body)).send(body) })
  }
  app.post('/small', ({ body }, reply) => { reply.send(body) })
  app.get('/ids/:count', ({ params }, reply) => { reply.send(times(Number(params.count), Number)) })
  await app.listen(ADDRESS)
  return app.server.address().port
}

const withPlugin = (options) => () => startFastify(async (app) =>
  app.register((await import('../dist/index.js')).default, { maxCalls: 10_001, ...options }))

const alone = {
  isAlone: true,
  request: (path) => ({ path }),
  bodiesOf: (bytes, type) => [type === JSON_TYPE ? JSON.parse(bytes) : bytes]
}

const byQuery = {
  request: (path, calls) => ({ path: `/batch?${times(calls, (index) => `c${index}=${path}`).join('&')}` }),
  bodiesOf: (bytes) =>
    Object.entries(JSON.parse(bytes)).flatMap(([name, result]) => (name === '_error' ? [] : [bodyIn(result)]))
}

/** Other ways to ask the plugin for the same bodies. */
const WAYS = {
  '': byQuery,
  Post: {
    ...byQuery,
    request: (url, calls) => ({ path: '/batch', body: named(calls, { method: 'POST', url, body: RETURNED.small }) })
  },
  Stream: {
    request: (...args) => ({ ...byQuery.request(...args), headers: { accept: 'application/x-ndjson' } }),
    bodiesOf: (bytes) => String(bytes).trim().split('\n').map((line) => bodyIn(JSON.parse(line)))
  },
  FanOut: {
    request (path, calls) {
      const items = { each: '/ids/body', url: `${path}?id={id}`, use: { '{id}': 'item' } }
      return { path: '/batch', body: JSON.stringify({ ids: `/ids/${calls}`, items }) }
    },
    bodiesOf: (bytes) => JSON.parse(bytes).items.results.map(bodyIn)
  },
  OData: {
    format: 'odata',
    request: (url, calls) =>
      ({ path: '/batch', body: JSON.stringify({ requests: times(calls, (id) => ({ id, method: 'GET', url })) }) }),
    bodiesOf: (bytes) => JSON.parse(bytes).responses.map(({ body }) => Buffer.from(body, 'base64url'))
  },
  Facebook: {
    format: 'facebook',
    request: (url, calls) => ({
      path: '/batch',
      body: JSON.stringify({ batch: Array(calls).fill({ relative_url: url }) })
    }),
    bodiesOf: (bytes) => JSON.parse(bytes).map(bodyIn)
  }
}

/** `inject`, `direct`, `injectPost` and so on. */
const OURS = Object.fromEntries(
  ['inject', 'direct'].flatMap((dispatch) =>
    Object.entries(WAYS).map(([suffix, way]) => [
      dispatch + suffix,
      { label: `fastify-batch, ${dispatch}`, start: withPlugin({ dispatch, format: way.format }), ...way }
    ])
  )
)

/** Each can `start` its server, make the `request` for a number of calls, and find the bodies in an answer. */
export const CONTENDERS = {
  plain: { label: 'plain Fastify request', start: () => startFastify(), ...alone },
  plainAgain: { start: () => startFastify(), ...alone },
  plainWithPlugin: { start: withPlugin(), ...alone },
  plainPost: { start: () => startFastify(), ...alone, request: (path) => ({ path, body: BODIES.small }) },
  ...OURS,

  handWritten: {
    label: 'hand-written inject() route',
    ...byQuery,
    start: () => startFastify((app) => {
      app.get('/batch', async ({ query, headers }) => {
        const results = Object.entries(query).map(async ([name, url]) => {
          const response = await app.inject({ url, headers })
          return [name, { status: response.statusCode, headers: response.headers, body: response.json() }]
        })
        return Object.fromEntries(await Promise.all(results))
      })
    })
  },

  trpc: {
    label: 'tRPC 11 on Fastify',
    request: (path, calls) => ({ path: `/trpc/${Array(calls).fill(path.slice(1))}?batch=1&input=%7B%7D` }),
    bodiesOf: (bytes) => JSON.parse(bytes).map(({ result }) => result.data),
    async start () {
      const { router, procedure } = (await import('@trpc/server')).initTRPC.create()
      const { fastifyTRPCPlugin } = await import('@trpc/server/adapters/fastify')
      const queries = { small: procedure.query(() => RETURNED.small), object: procedure.query(() => RETURNED.object) }
      const app = (await import('fastify')).default({ routerOptions: { maxParamLength: 5000 } })
      await app
        .register(fastifyTRPCPlugin, { prefix: '/trpc', trpcOptions: { router: router(queries) } })
        .listen(ADDRESS)
      return app.server.address().port
    }
  },

  bassmaster: {
    label: 'bassmaster 3.2 on hapi 21',
    request: (path, calls) =>
      ({ path: '/batch', body: JSON.stringify({ requests: Array(calls).fill({ method: 'get', path }) }) }),
    bodiesOf: (bytes) => JSON.parse(bytes),
    async start () {
      const server = (await import('@hapi/hapi')).server(ADDRESS)
      server.validator((await import('joi')).default)
      await server.register((await import('bassmaster')).default)
      for (const [kind, body] of Object.entries(RETURNED)) {
        server.route({ method: 'GET', path: `/${kind}`, handler: (_request, h) => h.response(body).type(typeOf(body)) })
      }
      server.listener.keepAliveTimeout = KEEP_ALIVE_MS
      await server.start()
      return server.info.port
    }
  },

  multifetch: {
    label: 'multifetch 1.1 on express 5',
    ...byQuery,
    async start () {
      // Without this Express hashes every body, which the others do not.
      const app = (await import('express')).default().set('etag', false)
      app.get('/batch', (await import('multifetch')).default())
      for (const [kind, body] of Object.entries(RETURNED)) {
        app.get(`/${kind}`, (_req, res) => res.type(typeOf(body)).send(body))
      }
      const server = app.listen(ADDRESS)
      server.keepAliveTimeout = KEEP_ALIVE_MS
      await once(server, 'listening')
      return server.address().port
    }
  }
}
