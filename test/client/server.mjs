import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { createBatchFetch } from 'fastify-batch/client'
import { listen } from '../helpers/app.mjs'
import { describeOutcome } from './table.mjs'

export const BATCH = 'POST /batch'
export const WRITE = { method: 'POST', body: 'x' }

export const awaitStatuses = (fetches) =>
  Promise.all(fetches.map(async (fetching) => (await describeOutcome(fetching)).status))
export const awaitJson = (fetches) => Promise.all(fetches.map(async (fetching) => (await fetching).json()))
export const awaitTexts = (fetches) => Promise.all(fetches.map(async (fetching) => (await fetching).text()))

/** Starts a server, and makes a client for it. `alone` lists the reasons that the client gave to `onAlone`. */
export async function setUp (t, clientOptions, serverOptions, addRoutes) {
  const app = await createServer(t, serverOptions, addRoutes)
  const alone = []
  const onAlone = (_request, reason) => alone.push(reason)
  return { app, alone, batchFetch: createBatchFetch({ url: `${app.origin}/batch`, onAlone, ...clientOptions }) }
}

/** Serves the routes of table.mjs. `app.requests` lists the HTTP requests, and `app.writes` the writes that ran. */
export async function createServer (t, options, addRoutes, plugin = batchPlugin) {
  const app = Object.assign(Fastify({ forceCloseConnections: true }), { requests: [], writes: [] })
  t.teardown(() => app.close())
  app.addHook('onRequest', async ({ batch, method, url }) => { if (!batch) app.requests.push(`${method} ${url}`) })
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request, body) => body)
  await app.register(plugin, options)

  const addFixedRoute = (url, type, body) => app.get(url, async (_request, reply) => reply.type(type).send(body))
  addFixedRoute('/json', 'application/json', '{"n": 12345678901234567890, "s": "}],\\"\\\\", "list": [{}]}')
  addFixedRoute('/json-string', 'application/json', '"a string"')
  addFixedRoute('/not-json', 'application/json', '{"cut')
  addFixedRoute('/text', 'text/plain', '\ufeff"héllo"\n')
  addFixedRoute('/binary', 'image/png', Buffer.from([0, 255, 128, 10]))
  addFixedRoute('/pretty', 'application/json', ' [\n1 ]\n')
  app.get('/status/:code', async ({ params }, reply) => reply.code(params.code).send())
  app.get('/odd-status', (_request, reply) => reply.hijack().raw.writeHead(999).end('odd'))
  app.get('/header-bytes', async (_request, reply) => reply.header('x-name', 'Zo\xc3\xab \xc3\xa0').send())
  app.get('/throw', async () => { throw new Error('oops') })
  app.get('/loop', async (_request, reply) => reply.redirect('/loop'))
  app.all('/redirect/:code', async ({ params, query }, reply) => reply.redirect(query.to, Number(params.code)))
  app.all('/saw', async ({ method, url, headers, body }) => {
    if (method !== 'GET' && method !== 'HEAD') app.writes.push(url)
    const { accept, authorization, cookie, 'if-match': ifMatch, 'content-type': type = '' } = headers
    const boundary = /boundary=(.*)|$/.exec(type)[1] ?? 'no boundary'
    return {
      method,
      url,
      accept,
      authorization,
      cookie,
      ifMatch,
      type: type.replace(boundary, ''),
      body: body?.toString('latin1').replaceAll(boundary, '') ?? ''
    }
  })
  await addRoutes?.(app)
  return Object.assign(app, { origin: await listen(app) })
}
