import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { listen } from '../helpers/app.mjs'

/** The routes of the client's parity table. `app.requests` lists the HTTP requests, and `app.writes` the writes that ran. */
export async function createServer (t, options, setUp) {
  const app = Object.assign(Fastify({ forceCloseConnections: true }), { requests: [], writes: [] })
  t.teardown(() => app.close())
  app.addHook('onRequest', async ({ batch, method, url }) => { if (!batch) app.requests.push(`${method} ${url}`) })
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request, body) => body)
  await app.register(batchPlugin, options)

  const fixed = (url, type, body) => app.get(url, async (_request, reply) => reply.type(type).send(body))
  fixed('/json', 'application/json', '{"n": 12345678901234567890, "s": "}],\\"\\\\", "list": [{}]}')
  fixed('/json-string', 'application/json', '"a string"')
  fixed('/not-json', 'application/json', '{"cut')
  fixed('/text', 'text/plain', '\ufeff"héllo"\n')
  fixed('/binary', 'image/png', Buffer.from([0, 255, 128, 10]))
  fixed('/pretty', 'application/json', ' [\n1 ]\n')
  app.get('/status/:code', async ({ params }, reply) => reply.code(params.code).send())
  app.get('/throw', async () => { throw new Error('oops') })
  app.get('/loop', async (_request, reply) => reply.redirect('/loop'))
  app.all('/redirect/:code', async ({ params, query }, reply) => reply.redirect(query.to, Number(params.code)))
  app.all('/saw', async ({ method, url, headers, body }) => {
    if (method !== 'GET') app.writes.push(url)
    const { accept, authorization, cookie, 'if-match': ifMatch, 'content-type': type = '' } = headers
    const boundary = /boundary=(.*)|$/.exec(type)[1] ?? 'no boundary'
    return { method, url, accept, authorization, cookie, ifMatch, type: type.replace(boundary, ''), body: body?.toString('latin1').replaceAll(boundary, '') ?? '' }
  })
  await setUp?.(app)
  return Object.assign(app, { origin: await listen(app) })
}
