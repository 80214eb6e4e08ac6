import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { getJson, getProduct, setUp } from './set-up.mjs'

t.test('each key resolves while a slow call is running, and rejects if the run ends before its own', async (t) => {
  const { run, batches } = await setUp(t)
  const controller = new AbortController()

  const keys = run.stream((api) => ({
    slow: api.get('/hang'),
    plain: 1,
    rows: api.each(getJson(api, [1, 2]), (id) => api.when(id, () => getProduct(api, id).body.id)),
    fanOut: api.each(getJson(api, [3]), (id) => getProduct(api, id)),
    neverAwaited: api.get('/hang')
  }), { signal: controller.signal })

  t.equal(await keys.plain, 1)
  t.strictSame(await keys.rows, ['1', '2'])
  t.hasStrict(await keys.fanOut, { ok: true, results: [{ body: { id: '3' } }] })
  controller.abort()
  await t.rejects(keys.slow, { name: 'AbortError', outcome: 'unknown' })
  t.equal(batches.length, 1)
})

t.test('with throwOnError, a key rejects with the cause of its own failure', async (t) => {
  const { run } = await setUp(t, {}, { throwOnError: true })

  const [good, bad] = run.stream((api) => [
    getProduct(api, 1).body.id,
    getProduct(api, getProduct(api, 404).body.id).body.id
  ])

  t.equal(await good, '1')
  await t.rejects(bad, { status: 404, call: 'call 2' })
})

t.test('with throwOnError, the failure of a call that no key reads rejects every key', async (t) => {
  const { run } = await setUp(t, {}, { throwOnError: true })

  const { foo } = run.stream((api) => {
    getProduct(api, 404)
    return { foo: api.get('/foo') }
  })

  await t.rejects(foo, { status: 404 })
})

t.test('a refused batch rejects every key', async (t) => {
  const refusal = { status: 401, headers: { 'batch-outcome': 'not-run' } }
  const run = createPipeline({ fetch: async () => Response.json({ code: 'LOGIN' }, refusal) })

  const { foo, bar } = run.stream((api) => ({ foo: api.get('/foo'), bar: api.get('/bar') }))

  await t.rejects(foo, { status: 401, outcome: 'not-run' })
  await t.rejects(bar, { status: 401 })
})
