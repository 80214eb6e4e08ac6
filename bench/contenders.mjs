import { once } from 'node:events'
import { BODIES } from './bodies.mjs'

const JSON_TYPE = 'application/json; charset=utf-8'
const ADDRESS = { host: '127.0.0.1', port: 0 }
/** As in Fastify. A server waits its turn for longer than Node's default. */
const KEEP_ALIVE_MS = 72_000

async function startFastify (setUp) {
  const app = (await import('fastify')).default()
  await setUp?.(app)
  for (const [size, body] of Object.entries(BODIES)) app.get(`/${size}`, (_request, reply) => { reply.type(JSON_TYPE).send(body) })
  await app.listen(ADDRESS)
  return app.server.address().port
}

const withPlugin = (dispatch) => async (app) => app.register((await import('../dist/index.js')).default, { dispatch, maxCalls: 1000 })

const alone = {
  request: (path) => ({ path }),
  bodiesOf: (answer) => [answer]
}

const byQuery = {
  request: (path, calls) => ({ path: `/batch?${Array.from({ length: calls }, (_, index) => `c${index}=${path}`).join('&')}` }),
  bodiesOf: (answer) => Object.entries(answer).filter(([name]) => name !== '_error').map(([, { body }]) => body)
}

/** Each can `start` its server, make the `request` for a number of calls, and find the bodies in an answer. */
export const CONTENDERS = {
  plain: { label: 'plain Fastify request', start: () => startFastify(), ...alone },
  plainAgain: { label: 'plain Fastify request, again', start: () => startFastify(), ...alone },
  plainWithPlugin: { label: 'plain request, plugin registered', start: () => startFastify(withPlugin('inject')), ...alone },
  direct: { label: 'fastify-batch, direct', start: () => startFastify(withPlugin('direct')), ...byQuery },
  inject: { label: 'fastify-batch, inject', start: () => startFastify(withPlugin('inject')), ...byQuery },

  handWritten: {
    label: 'hand-written inject() route',
    ...byQuery,
    start: () => startFastify((app) => {
      app.get('/batch', async ({ query, headers }) => Object.fromEntries(await Promise.all(Object.entries(query).map(async ([name, url]) => {
        const response = await app.inject({ url, headers })
        return [name, { status: response.statusCode, headers: response.headers, body: response.json() }]
      }))))
    })
  },

  bassmaster: {
    label: 'bassmaster 3.2 on hapi 21',
    request: (path, calls) => ({ path: '/batch', body: JSON.stringify({ requests: Array(calls).fill({ method: 'get', path }) }) }),
    bodiesOf: (answer) => answer,
    async start () {
      const server = (await import('@hapi/hapi')).server(ADDRESS)
      server.validator((await import('joi')).default)
      await server.register((await import('bassmaster')).default)
      for (const [size, body] of Object.entries(BODIES)) {
        server.route({ method: 'GET', path: `/${size}`, handler: (_request, h) => h.response(body).type(JSON_TYPE) })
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
      for (const [size, body] of Object.entries(BODIES)) app.get(`/${size}`, (_req, res) => res.type(JSON_TYPE).send(body))
      const server = app.listen(ADDRESS)
      server.keepAliveTimeout = KEEP_ALIVE_MS
      await once(server, 'listening')
      return server.address().port
    }
  }
}
