import formbody from '@fastify/formbody'
import Fastify from 'fastify'
import batchPlugin from '../../dist/index.js'
import { listen } from '../helpers/app.mjs'

export const FIRST_NOTE = { id: 1, text: 'first' }
export const NEW_NOTE = { id: 2, text: 'héllo' }
export const LOCKED = { error: { code: 'locked', message: 'Not now' } }

const ATOMIC = { config: { batchAtomic: true } }

/**
 * Starts one API with all four formats beside it. `requests` lists the HTTP requests, `calls` lists what the routes
 * have received, and `store.notes` holds what has been committed.
 */
export async function startApi (t, dispatch, { atomic = false } = {}) {
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  const [requests, calls] = [[], []]
  const store = { notes: [FIRST_NOTE] }
  app.addHook('onRequest', async ({ batch, method, url }) => {
    if (!batch) requests.push(`${method} ${url.split('?')[0]}`)
  })
  app.addHook('preHandler', async ({ batch, method, url, body }) => {
    if (batch) calls.push([method, decodeURIComponent(url), ...body === undefined ? [] : [body]])
  })

  async function transact (run) {
    const draft = structuredClone(store)
    await run(draft)
    Object.assign(store, draft)
  }
  app.register(formbody)
  app.register(batchPlugin, { dispatch, format: 'graph', url: '/v1.0/$batch' })
  app.register(batchPlugin, { dispatch, format: 'odata', url: '/odata/$batch', ...atomic && { transaction: transact } })
  app.register(batchPlugin, { dispatch, format: 'google', url: '/batch' })
  app.register(batchPlugin, { dispatch, format: 'facebook', url: '/v24.0', basePath: '/v24.0' })
  for (const prefix of ['/v1.0', '/odata', '/google', '/v24.0']) app.register(notesApi, { prefix, store })
  return { origin: await listen(app), requests, calls, store }
}

async function notesApi (scope, { store }) {
  // OData 2 wraps its answers.
  const isVersion2 = ({ headers }) => 'dataserviceversion' in headers
  scope.get('/me', async ({ headers, query }) => ({ token: headers.authorization ?? query.access_token }))
  scope.get('/notes', async (request) => isVersion2(request) ? { d: { results: store.notes } } : { value: store.notes })
  scope.post('/notes', ATOMIC, async (request, reply) => {
    if (request.body.text === 'locked') return reply.code(423).send(LOCKED)
    const { notes } = request.batch.transaction ?? store
    notes.push({ id: notes.length + 1, text: request.body.text })
    return reply.code(201).send(isVersion2(request) ? { d: notes.at(-1) } : notes.at(-1))
  })
  for (const url of ['/notes/1', '/notes(1)', '/notes(id=1)']) {
    scope.delete(url, ATOMIC, async (_request, reply) => reply.code(204).send())
  }
  scope.put('/file', async ({ body }) => body)
  scope.get('/locked', async (_request, reply) => reply.code(423).send(LOCKED))
  scope.get('/problem', async (_request, reply) =>
    reply.code(409).type('application/problem+json').send({ title: 'No' })
  )
}
