import { createHash, randomBytes } from 'node:crypto'
import compress from '@fastify/compress'
import etag from '@fastify/etag'
import serveStatic from '@fastify/static'
import Fastify from 'fastify'
import mercurius from 'mercurius'
import batchPlugin from '../../dist/index.js'
import { BODIES } from '../bodies.mjs'
import { addRestRoutes, FEED, GRAPHQL_APP } from '../screens.mjs'

const PAGE = '<link rel="icon" href="data:,"><script type="module" src="/bench/page.mjs"></script>'
/** Node's default of 64 KiB would make every upload a test of flow control. */
const HTTP2_WINDOW = 4 * 2 ** 20
const WARM_UP_FEEDS = 200

// No two bodies are alike, or compression would favour the batch.
const BINARIES = Array.from({ length: 20 }, () => randomBytes(100_000))
const LISTS = BINARIES.map(() => BODIES.text.replace(/user\d+@/g, () => `${randomBytes(3).toString('hex')}@`))

/** Makes about 2 KB of JSON, of which a third is particular to its id and does not compress. */
const createItem = (id) => Array.from({ length: 14 }, (_, line) => ({
  id: createHash('sha1').update(`${id} ${line}`).digest('hex'),
  title: `Line ${line} of item ${id}`,
  description: 'An ordinary field of an ordinary record',
  active: line % 2 === 0
}))

/**
 * V8 takes about a hundred feeds to optimise either server's code, far more than the browser's rounds ask for. Without
 * this, the benchmark would compare two servers that have only just started.
 */
async function warmUp (app) {
  const batch = JSON.stringify(FEED.batch).replaceAll('"url":"', '"url":"/blog')
  const query = JSON.stringify({ query: FEED.query })
  const headers = { 'content-type': 'application/json', 'accept-encoding': 'br' }
  for (let count = 0; count < WARM_UP_FEEDS; count++) {
    await app.inject({ method: 'POST', url: '/batch', headers, payload: batch })
    await app.inject({ method: 'POST', url: '/graphql', headers, payload: query })
  }
}

/** Starts an API that compresses and sends ETags. `app.requests` counts its HTTP requests. */
export async function startServer (certificate, http2) {
  const https = { ...certificate, settings: { initialWindowSize: HTTP2_WINDOW } }
  const app = Object.assign(Fastify({ https, http2, forceCloseConnections: true }), { requests: 0 })
  app.server.on('request', () => app.requests++)
  app.server.on('session', (session) => session.setLocalWindowSize(HTTP2_WINDOW))
  await app.register(compress)
  await app.register(batchPlugin)
  for (const [prefix, folder] of [['/bench/', '.'], ['/dist/', '../../dist']]) {
    await app.register(serveStatic, { root: new URL(folder, import.meta.url), prefix, decorateReply: false })
  }
  app.get('/', async (_request, reply) => reply.type('text/html').send(PAGE))

  app.get('/me', async () => ({ id: 7 }))
  app.get('/users/:id/orders', async () => Array.from({ length: 20 }, (_, id) => ({ id, itemId: id })))
  app.get('/items/:id', async ({ params }) => createItem(params.id))
  await app.register(async (scope) => {
    await scope.register(etag)
    scope.get('/tagged/:id', async ({ params }, reply) => {
      reply.header('cache-control', 'no-cache')
      return createItem(params.id)
    })
  })
  app.get('/json/:id', async ({ params }, reply) => reply.type('application/json').send(LISTS[params.id]))
  app.get('/binary/:id', async ({ params }, reply) => reply.type('image/png').send(BINARIES[params.id]))
  app.addContentTypeParser('image/png', { parseAs: 'buffer' }, async (_request, body) => body)
  app.put('/upload/:id', async ({ body }) => body.length)

  await app.register(async (scope) => addRestRoutes(scope), { prefix: '/blog' })
  await app.register(mercurius, GRAPHQL_APP)

  await app.listen({ host: '127.0.0.1', port: 0 })
  await warmUp(app)
  return app
}
