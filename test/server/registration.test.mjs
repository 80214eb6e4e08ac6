import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { fastifyPlugin } from 'fastify-plugin'
import { isInjection } from 'light-my-request'
import t from 'tap'
import { createApp, listen, post, run, statuses, testBoth } from '../helpers/app.mjs'

const PLACEMENTS = {
  'at the root': (app, options) => app.register(batchPlugin, options),
  'in a nested scope': (app, options) => app.register(async (scope) => { scope.register(batchPlugin, options) })
}

for (const [placement, register] of Object.entries(PLACEMENTS)) {
  t.test(`${placement}, the batch and job routes get decorators that are added later`, async (t) => {
    const seen = []
    const app = Fastify()
    t.teardown(() => app.close())
    await register(app, { jobs: { owner: () => 'ann' } })
    app.decorateRequest('user', null)
    app.decorateReply('attempts', 0)
    app.addHook('onRequest', async ({ url, user }, { attempts }) => { seen.push([url, user, attempts]) })
    app.get('/foo', async () => 'foo')

    await run(app, { a: '/foo' })
    await app.inject('/batch/jobs/unknown')

    t.strictSame(seen, [['/batch', null, 0], ['/foo', null, 0], ['/batch/jobs/unknown', null, 0]])
  })
}

t.test("an error handler that is set later gets the batch route's errors", async (t) => {
  const app = Fastify()
  await app.register(batchPlugin)
  app.setErrorHandler(async (error, _request, reply) => reply.code(418).send(`handled ${error.code}`))
  app.addHook('onRequest', async ({ query }) => {
    if (query.fail) throw Object.assign(new Error('private'), { code: 'FROM_HOOK' })
  })

  const refused = await post(app, '{')
  const failed = await app.inject('/batch?fail=1')

  t.strictSame([refused.statusCode, refused.body], [418, 'handled FST_BATCH_MALFORMED'])
  t.strictSame([failed.statusCode, failed.body], [418, 'handled FROM_HOOK'])
})

/** A stand-in for @fastify/autoload, which has this name and no scope. test/stacks runs the real one. */
const autoload = fastifyPlugin(async function autoload (app, { options }) {
  app.register(batchPlugin, options)
})

t.test("under autoload, other plugins' shared options are ignored with a warning", async (t) => {
  const logs = []
  const app = Fastify({ logger: { stream: { write: (line) => logs.push(JSON.parse(line)) } } })
  const options = { skipOverride: true, databaseUrl: 'postgres://db', cors: true, jwks: [], maxCalls: 1 }
  app.register(autoload, { options })

  const response = await post(app, { a: '/a', b: '/b' })

  t.equal(response.statusCode, 413)
  t.hasStrict(logs[0], { level: 40, ignored: ['databaseUrl', 'cors', 'jwks'] })
})

t.test('under autoload, a misspelt option still fails', async (t) => {
  const names = ['maxcalls', 'max_calls', 'maxCall', 'maxCallls', 'timeuot', 'concurrancy', 'job', 'uri', 'allowed']
  for (const name of names) {
    const starting = Fastify().register(autoload, { options: { [name]: 1 } }).ready()

    await t.rejects(starting, { code: 'FST_BATCH_INVALID_OPTION', message: `option "${name}" is unknown` })
  }
})

t.test("without autoload, fastify-cli's skipOverride is accepted and other unknown options are not", async (t) => {
  await t.resolves(Fastify().register(batchPlugin, { skipOverride: true }).ready())
  await t.rejects(Fastify().register(batchPlugin, { databaseUrl: '' }).ready(), { code: 'FST_BATCH_INVALID_OPTION' })
})

t.test("a loader cannot turn off the plugin's encapsulation, so the app keeps its parsers", async (t) => {
  batchPlugin[Symbol.for('skip-override')] = true
  const app = await createApp(t)
  app.post('/parsed', async ({ body }) => body)

  const results = await run(app, { call: { method: 'POST', url: '/parsed', body: { n: 1 } } })

  t.strictSame(results.call.body, { n: 1 })
})

function describeMarks ({ raw: req }, { raw: res }) {
  const listMarks = (message) => Object.keys(message).filter((key) => /light/i.test(key))
  return {
    marks: [listMarks(req), listMarks(res)],
    isInjection: [isInjection(req), isInjection(res)],
    classes: [req.constructor.name, res.constructor.name]
  }
}

testBoth(t, "a remote caller's call has no mark of an injected request", async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.get('/marks', async (request, reply) => describeMarks(request, reply))
  const origin = await listen(app)

  const alone = await (await fetch(`${origin}/marks`)).json()
  const { call } = await (await fetch(`${origin}/batch?call=/marks`)).json()

  t.strictSame(alone.marks, [[], []])
  t.strictSame(call.body, alone)
})

testBoth(t, 'a route that admits only injected requests treats a call as it treats the batch', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.get('/internal', async ({ raw }, reply) => reply.code(raw.isLightMyRequest ? 200 : 403).send())
  const origin = await listen(app)

  const remote = await (await fetch(`${origin}/batch?call=/internal`)).json()
  const injected = await run(app, { call: '/internal' })

  t.strictSame([statuses(remote), statuses(injected)], [{ call: 403 }, { call: 200 }])
})

testBoth(t, 'what rewriteUrl does to the raw request reaches the route', async (t, dispatch) => {
  const kTenant = Symbol('tenant')
  function rewriteUrl (req) {
    if (req.url !== '/acme/whoami') return req.url
    Object.assign(req, { method: 'PUT', tenant: 'acme', [kTenant]: 'acme' })
    req.headers['x-tenant'] = 'acme'
    return '/whoami'
  }
  const app = await createApp(t, { dispatch }, { rewriteUrl })
  app.put('/whoami', async ({ raw, headers }) => [raw.method, raw.tenant, raw[kTenant], headers['x-tenant']])

  const results = await run(app, { call: '/acme/whoami' }, { 'user-agent': undefined })

  t.strictSame(results.call.body, ['PUT', 'acme', 'acme', 'acme'])
})

testBoth(t, 'a call has no host or user agent if its caller sent none', async (t, dispatch) => {
  const removeHeaders = async ({ raw }) => {
    delete raw.headers.host
    delete raw.headers['user-agent']
  }
  const app = await createApp(t, { dispatch, routeOptions: { onRequest: removeHeaders } })

  const results = await run(app, { call: '/echo' })

  t.strictSame(results.call.body.headers, {})
})
