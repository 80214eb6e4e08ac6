// A short suite for other versions of Fastify. test/versions/package.json names them, and FASTIFY chooses one.

import { AsyncLocalStorage } from 'node:async_hooks'
import batchPlugin from '../../dist/index.js'
import t from 'tap'
import { listen, NDJSON, parseLines, post, run, statuses, testBoth } from '../helpers/app.mjs'

const { default: Fastify } = await import(process.env.FASTIFY ?? 'fastify-lowest')

async function setUp (t, options) {
  const app = Object.assign(Fastify({ forceCloseConnections: true }), { heard: [] })
  t.teardown(() => app.close())
  for (const hook of ['onRequest', 'onResponse', 'onRequestAbort', 'onTimeout']) {
    app.addHook(hook, async ({ batch }) => { if (batch) app.heard.push(`${hook} ${batch.name}`) })
  }
  app.register(async (scope) => scope.get('/private', { config: { batch: false } }, async () => 'secret'))
  app.register(batchPlugin, options).register(batchPlugin, { ...options, format: 'graph', url: '/$batch' })
  app.all('/echo/:id', async ({ params, body, ip, headers: { cookie } }) => ({ id: params.id, body, ip, cookie }))
  app.post('/login', async (_request, reply) => reply.header('set-cookie', 'sid=1').send({ id: 7 }))
  app.get('/large', async () => 'x'.repeat(200_000))
  app.get('/hang', () => {})
  app.get('/idle', ({ raw }) => { raw.setTimeout(5) })
  return app
}

testBoth(t, `Fastify ${Fastify().version}: calls, references and cookies over a socket`, async (t, dispatch) => {
  const app = await setUp(t, { dispatch })
  const body = JSON.stringify({
    login: { method: 'POST', url: '/login' },
    write: { method: 'PUT', url: '/echo/{id}', body: { a: 1 }, use: { '{id}': '/login/body/id' } },
    large: '/large'
  })

  const response = await fetch(`${await listen(app)}/batch`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body
  })

  const { write, large } = await response.json()
  t.strictSame(write.body, { id: '7', body: { a: 1 }, ip: '127.0.0.1', cookie: 'sid=1' })
  t.strictSame([large.body.length, response.headers.getSetCookie()], [200_000, ['sid=1']])
})

testBoth(t, 'refusals, the deadline and their hooks', async (t, dispatch) => {
  const app = await setUp(t, { dispatch, timeout: 200 })

  const results = await run(app, {
    out: '/private',
    nested: '/batch',
    missing: '/missing',
    hang: '/hang',
    idle: '/idle'
  })
  await new Promise((resolve) => setTimeout(resolve, 20))

  t.strictSame(statuses(results), { out: 403, nested: 400, missing: 404, hang: 504, idle: 502 })
  t.strictSame(app.heard.sort(), [
    'onRequest hang', 'onRequest idle', 'onRequest missing', 'onRequestAbort hang', 'onRequestAbort idle',
    'onResponse missing', 'onTimeout idle'
  ])
})

testBoth(t, 'streams, a vendor format, bad input and isolation', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })
  const tenant = new AsyncLocalStorage()
  app.get('/enter', () => tenant.enterWith('acme') ?? 'in').get('/peek', async () => tenant.getStore() ?? 'none')

  const lines = parseLines(await post(app, { a: '/enter', b: '/peek' }, NDJSON))
  const { responses } = await run(app, { requests: [{ id: '1', method: 'GET', url: '/echo/1' }] }, {}, '/$batch')
  const refusal = await post(app, { a: 'no path' })

  t.strictSame(lines.map(({ body }) => body), ['in', 'none'])
  t.equal(responses[0].body.id, '1')
  t.strictSame([refusal.statusCode, refusal.json().code], [400, 'FST_BATCH_INVALID_CALL'])
})

testBoth(t, 'a fan-out in a group in a job, which waits for a handler that outlives its reply', async (t, dispatch) => {
  const events = []
  const transaction = (run) => run('handle').then(() => events.push('commit'))
  const app = Fastify().register(batchPlugin, { dispatch, transaction, jobs: { owner: () => 'ann' } })
  t.teardown(() => app.close())
  app.get('/ids', async () => [1, 2])
  app.post('/write', { config: { batchAtomic: true } }, async ({ batch }, reply) => {
    reply.send(batch.transaction)
    await new Promise((resolve) => setTimeout(resolve, 20))
    events.push(batch.index)
  })
  const writes = { each: '/ids/body', method: 'POST', url: '/write', group: 'g' }

  const { headers } = await post(app, { ids: '/ids', writes }, { prefer: 'respond-async, wait=10' })

  const { results } = (await app.inject(headers.location)).json().writes
  t.strictSame([results.map(({ body }) => body), events], [['handle', 'handle'], [0, 1, 'commit']])
})
