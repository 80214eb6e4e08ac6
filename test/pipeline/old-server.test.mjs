// `npm run test:versions` runs pipelines against the real release. Here a hook refuses what that release refuses.

import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { listen } from '../helpers/app.mjs'
import { createWatchedPipeline } from './set-up.mjs'

const REFUSAL = { code: 'FST_BATCH_INVALID_CALL', message: 'Call "a": "select" is not a field of a call' }

async function setUp (t, refusal = REFUSAL, status = 400, options = {}) {
  const app = Fastify({ forceCloseConnections: true })
  const writes = []
  const requestHeaders = []
  t.teardown(() => app.close())
  app.addHook('preHandler', async ({ url, headers, body }, reply) => {
    if (url === '/batch') requestHeaders.push(headers)
    if (url === '/batch' && /"(select|calls|when)":/.test(body)) return reply.code(status).send(refusal)
  })
  await app.register(batchPlugin)
  app.get('/ids', async () => [1, 2])
  app.post('/writes', async ({ body }) => writes.push(body))
  return { writes, requestHeaders, ...createWatchedPipeline(`${await listen(app)}/batch`, options) }
}

const writeOnce = (api) => api.post('/writes', { body: 1 }).status

t.test('a batch is sent again without select, and later ones go without it for a minute', async (t) => {
  const { run, batches, writes } = await setUp(t)
  const now = Date.now()

  const statuses = [await run(writeOnce), await run.stream((api) => [writeOnce(api)])[0]]
  t.intercept(Date, 'now', { value: () => now + 120_000 })
  statuses.push(await run(writeOnce))

  t.strictSame(statuses, [200, 200, 200])
  t.strictSame(batches.map((batch) => 'select' in batch['call 1']), [true, false, false, true, false])
  t.equal(writes.length, 3)
})

t.test('a job is sent again under the same key, with its headers', async (t) => {
  for (const headers of [{ authorization: 'ann' }, async () => ({ authorization: 'ann' })]) {
    const { run, requestHeaders, writes } = await setUp(t, REFUSAL, 400, { headers })

    await run(writeOnce, { job: true })

    const [first, last] = [requestHeaders[0], requestHeaders.at(-1)]
    t.type(first['idempotency-key'], 'string')
    t.hasStrict(last, { 'idempotency-key': first['idempotency-key'], authorization: 'ann' })
    t.equal(writes.length, 1)
  }
})

t.test('a job whose earlier attempt may have run is not sent in another form', async (t) => {
  const { run, batches } = await setUp(t, { ...REFUSAL, outcome: 'unknown' })

  await t.rejects(run(writeOnce, { job: true }), { status: 400, outcome: 'unknown' })

  t.ok(batches.every((batch) => 'select' in batch['call 1']))
})

t.test('the bytes of a job do not depend on what earlier runs have found', async (t) => {
  const { run, batches } = await setUp(t)
  await run(writeOnce)

  await t.rejects(run(writeOnce, { job: { key: 'a' } }), { outcome: 'not-run' })

  t.strictSame(batches[2], batches[0])
})

t.test('a loop with `after` is sent again as separate fan-outs', async (t) => {
  const { run, writes } = await setUp(t)

  const { ok } = await run((api) => api.each(api.get('/ids').body, (id) => {
    const first = api.post('/writes', { body: id })
    return api.post('/writes', { body: 0, after: [first] })
  }))

  t.equal(ok, true)
  t.strictSame(writes.sort(), [0, 0, 1, 2])
})

t.test('a refusal that the app has reshaped counts too', async (t) => {
  const { run } = await setUp(t, { problem: { detail: REFUSAL.message } })

  t.equal(await run(writeOnce), 200)
})

t.test('a batch that needs a newer server is sent once, with select', async (t) => {
  const { run, batches } = await setUp(t)
  await run(writeOnce)
  batches.length = 0

  await t.rejects(run((api) => api.when(api.get('/ids').body, () => writeOnce(api))), {
    status: 400,
    message: 'This pipeline needs fastify-batch 0.2 on the server'
  })

  t.hasStrict(batches, [{ 'call 2': { select: [] } }])
  t.equal(batches.length, 1)
})

t.test('no other failure leads to a second request', async (t) => {
  const failures = [
    [{ code: 'FST_BATCH_INVALID_CALL', message: 'Call "a": "url" is missing' }, 400],
    [{ message: 'The session could not be saved' }, 400],
    ['<html>Bad Request</html>', 400],
    [REFUSAL, 502]
  ]
  for (const [body, status] of failures) {
    const { run, batches } = await setUp(t, body, status)

    await t.rejects(run(writeOnce), { status })

    t.equal(batches.length, 1)
  }
})
