import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { createApp, run, statuses, testBoth } from '../helpers/app.mjs'

const ok = async () => 'ok'

testBoth(t, 'config.batch and global are judged on the matched route', async (t, dispatch) => {
  for (const [global, unmarked, missing] of [[true, 200, 404], [false, 403, 403]]) {
    const app = await createApp(t, { dispatch, global })
    app.get('/in', { config: { batch: true } }, ok)
    app.get('/out', { config: { batch: false } }, ok)
    const results = await run(app, {
      in: '/in',
      out: '/out',
      spelled: '/%6fut',
      head: { method: 'HEAD', url: '/out' },
      unmarked: '/foo',
      missing: '/no'
    })
    t.strictSame(statuses(results), { in: 200, out: 403, spelled: 403, head: 403, unmarked, missing })
    t.equal(results.out.body.code, 'FST_BATCH_FORBIDDEN')
    t.strictSame(app.ran, global ? ['in', 'unmarked', 'missing'] : ['in'])
    t.equal((await app.inject('/out')).body, 'ok')
  }
})

t.test('config.batch as a string opens a route only if it is "true"', async (t) => {
  const app = await createApp(t)
  for (const setting of ['true', 'false', '0', 'no']) app.get(`/${setting}`, { config: { batch: setting } }, ok)

  const results = await run(app, { true: '/true', false: '/false', zero: '/0', no: '/no' })

  t.strictSame(statuses(results), { true: 200, false: 403, zero: 403, no: 403 })
})

testBoth(t, 'an opt-out holds in sibling scopes, and against an earlier hook', async (t, dispatch) => {
  const app = Fastify()
  const addPrivateRoute = async (scope) => {
    scope.addHook('onRequest', async (request, reply) => request.query.cached && reply.send('from the cache'))
    scope.get('/private', { config: { batch: false } }, ok)
  }
  app.register(addPrivateRoute, { prefix: '/before' })
  app.register(async (outer) => outer.register(async (inner) => inner.register(batchPlugin, { dispatch })))
  app.register(addPrivateRoute, { prefix: '/after' })
  const results = await run(app, {
    a: '/before/private',
    b: '/before/private?cached=1',
    c: '/after/private?cached=1'
  })
  t.strictSame(statuses(results), { a: 403, b: 403, c: 403 })
  t.equal((await app.inject('/before/private?cached=1')).body, 'from the cache')
})

testBoth(t, 'a batch cannot hold a batch, by any spelling or format', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, routeOptions: { config: { batch: true } } }, {
    rewriteUrl: ({ url }) => url.replace('/alias', '/batch'),
    routerOptions: { caseSensitive: false, ignoreTrailingSlash: true, ignoreDuplicateSlashes: true }
  })
  app.register(batchPlugin, { url: '/v1/$batch', format: 'graph' })
  const results = await run(app, {
    ...Object.fromEntries(
      ['/batch', '/%62atch', '/BATCH', '/batch//', '/alias'].map((path) => [path, `${path}?f=/foo`])
    ),
    graph: { method: 'POST', url: '/v1/$batch', body: { requests: [] } }
  })
  t.strictSame(
    Object.values(results).map(({ status, body }) => `${status} ${body.code}`),
    Array(6).fill('400 FST_BATCH_NESTED')
  )
  t.strictSame(app.ran, [])
})

testBoth(t, 'request.batch is set in calls only, and is not passed on', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.get('/who', async ({ batch }) =>
    batch === null ? 'alone' : `${batch.name} of ${batch.parent.url}, itself in ${batch.parent.batch}`
  )
  app.get('/inner', async (request) => (await app.inject({ url: '/who', headers: request.headers })).body)
  const { me, inner } = await run(app, { me: '/who', inner: '/inner' })
  t.strictSame([me.body, inner.body], ['me of /batch, itself in null', 'alone'])
  t.equal((await app.inject({ url: '/who?batch=1', headers: { batch: '1', 'x-batch': '1' } })).body, 'alone')
})

testBoth(t, "a call's log lines carry the batch's id and the call's name", async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.get('/log', async (request) => request.log.info('hello'))
  await run(app, { noisy: '/log' })
  const [{ reqId: batchId }] = app.logs
  t.strictSame(
    app.logs.filter((line) => line.batchId === batchId && line.batchCall === 'noisy').map(({ msg }) => msg),
    ['hello', 'request completed']
  )
})

/** Makes `app.inject()` behave like a release of light-my-request that copies the fields of `simulate`. */
function copySimulateOnInject (app) {
  const { inject } = app
  app.inject = function (options, callback) {
    const simulate = Object.fromEntries(Object.entries(options.simulate ?? {}))
    return inject.call(this, { ...options, simulate }, callback)
  }
}

t.test('start-up fails if inject() loses the mark of a call, and no code of the app has run', async (t) => {
  const ran = []
  const app = Fastify({ rewriteUrl: ({ url }) => ran.push('rewriteUrl') && url })
  app.addHook('onRequest', async () => { ran.push('hook') })
  app.get('/', async () => ran.push('route'))
  copySimulateOnInject(app)

  const starting = app.register(batchPlugin).ready()

  await t.rejects(starting, { code: 'FST_BATCH_INCOMPATIBLE', message: 'Set the option "dispatch" to "direct"' })
  t.strictSame(ran, [])
})

t.test('start-up fails if inject() cannot be probed', async (t) => {
  const app = Fastify()
  app.inject = () => ({})

  const starting = app.register(batchPlugin).ready()

  await t.rejects(starting, { code: 'FST_BATCH_INCOMPATIBLE' })
})

t.test('the direct dispatcher does not depend on inject()', async (t) => {
  const app = Fastify()
  copySimulateOnInject(app)
  app.register(batchPlugin, { dispatch: 'direct' })
  app.get('/out', { config: { batch: false } }, ok)

  const results = await run(app, { out: '/out' })

  t.equal(results.out.status, 403)
})

t.test('the guard holds if inject() starts to lose the mark after start-up', async (t) => {
  const app = await createApp(t)
  app.get('/out', { config: { batch: false } }, ok)
  app.get('/inner', (_request, reply) => {
    app.inject({ url: '/out' }, (_error, response) => reply.send(response.body))
  })
  await app.ready()
  copySimulateOnInject(app)

  const results = await run(app, { out: '/out', nested: '/batch?a=/foo', inner: '/inner' })

  t.strictSame(statuses(results), { out: 403, nested: 400, inner: 200 })
  t.equal(results.inner.body, 'ok', "a handler's own inject() is not taken for the call")
})
