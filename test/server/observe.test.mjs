import Fastify from 'fastify'
import t from 'tap'
import { findRecipes, runRecipe } from '../docs/pages.mjs'
import { createApp, manyCalls, NDJSON, pluginWith, post, run, statuses, testBoth, until } from '../helpers/app.mjs'

const summariesIn = ({ logs }) => logs.filter(({ batchFailures }) => batchFailures)

testBoth(t, 'onResult hears of every call once, also of one that never ran', async (t, dispatch) => {
  const heard = []
  const onResult = (outcome, request) => heard.push({ ...outcome, duration: outcome.duration > 0, of: request.url })
  const app = await createApp(t, { dispatch, onResult, timeout: 100 })
  app.get('/users/:id', async () => 'ann').get('/out', { config: { batch: false } }, async () => 'secret')
  const outcome = (name, url, route, status, code, more) => ({
    name,
    method: 'GET',
    url,
    route,
    status,
    code: code && `FST_BATCH_${code}`,
    bytes: 0,
    duration: true,
    of: '/batch',
    ...more
  })

  await run(app, {
    user: { method: 'get', url: '/users/7?x=é' },
    out: '/out',
    child: { url: '/users/{id}', use: { '{id}': '/out/body/id' } },
    hang: '/hang',
    late: { url: '/foo', dependsOn: ['hang'] },
    unfilled: { method: 'PUT', url: '/foo', use: { '/body': '/hang/body' } }
  })

  t.strictSame(heard.sort((a, b) => a.name.localeCompare(b.name)), [
    outcome('child', '/users/{}', undefined, 424, 'DEPENDENCY_FAILED', { duration: false }),
    outcome('hang', '/hang', '/hang', 504, 'TIMEOUT'),
    outcome('late', '/foo', undefined, 503, 'NOT_STARTED', { duration: false }),
    outcome('out', '/out', '/out', 403, 'FORBIDDEN'),
    outcome('unfilled', '/foo', undefined, 503, 'NOT_STARTED', { duration: false, method: 'PUT' }),
    outcome('user', '/users/7?x=%C3%A9', '/users/:id', 200, undefined, { bytes: 3 })
  ])
})

t.test('a throw or a rejection in onResult is logged and changes nothing', async (t) => {
  const fail = () => { throw new Error('oops') }
  const app = await createApp(t, { onResult: ({ name }) => name === 'throws' ? fail() : Promise.resolve().then(fail) })

  const results = await run(app, { throws: '/foo', rejects: '/foo' })

  t.strictSame(statuses(results), { throws: 200, rejects: 200 })
  t.strictSame(app.logs.filter(({ err }) => err).map(({ batchCall }) => batchCall), ['throws', 'rejects'])
})

t.test('a batch in which the plugin answered for calls has one log line, a warning for 5xx', async (t) => {
  const app = await createApp(t, { timeout: 100, maxCalls: 200 })
  const child = { url: '/foo', dependsOn: ['missing'] }

  await run(app, { ok: '/foo', missing: '/missing' })
  await run(app, { missing: '/missing', child })
  await post(app, { missing: '/missing', child, hang: '/hang' }, NDJSON)
  await run(app, { missing: '/missing', ...manyCalls(150, () => child) })
  await until(() => summariesIn(app).length === 3)

  const [info, warning, long] = summariesIn(app)
  const failedChild = { name: 'child', status: 424, code: 'FST_BATCH_DEPENDENCY_FAILED' }
  t.strictSame([info.level, info.batchFailures], [30, [failedChild]])
  t.strictSame(
    [warning.level, warning.batchFailures],
    [40, [failedChild, { name: 'hang', status: 504, code: 'FST_BATCH_TIMEOUT' }]]
  )
  t.strictSame([long.msg, long.batchFailures.length], ["the plugin answered for 150 of the batch's calls", 100])
})

t.test('the recipe counts the calls that no hook sees', async (t) => {
  const fastify = Fastify().get('/out', { config: { batch: false } }, async () => 'secret').get('/in', async () => 'ok')
  const counted = []
  class Counter { inc (labels) { counted.push(labels) } }
  await runRecipe(findRecipes('docs/observability.md', 'Metrics')[0], { fastify, batchPlugin: pluginWith({}), Counter })

  await run(fastify, { a: '/in', b: '/out' })

  t.strictSame(counted, [{ route: '/out', code: 'FST_BATCH_FORBIDDEN' }])
})
