import { AsyncLocalStorage } from 'node:async_hooks'
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { assertRefused, createApp, NDJSON, post, run, testBoth } from '../helpers/app.mjs'

testBoth(t, 'what a hook enters stays in its call', async (t, dispatch) => {
  const tenant = new AsyncLocalStorage()
  const seen = []
  const peek = async () => tenant.getStore() ?? 'none'
  const note = async () => { seen.push(await peek()) }
  const allow = ({ name }) => name !== 'allowed' || (tenant.enterWith('from allow') ?? true)
  const app = await createApp(t, { dispatch, allow, onResult: note, routeOptions: { onSend: note, onResponse: note } })
  const plain = await createApp(t, { dispatch, onResult: note, routeOptions: { onSend: note, onResponse: note } })
  const enter = (_request, _reply, done) => {
    tenant.enterWith('acme')
    done()
  }
  const batch = { a: '/tenant', b: '/peek', allowed: '/foo', c: '/peek', d: { url: '/peek', dependsOn: ['a'] } }

  for (const each of [app, plain]) {
    each.get('/tenant', { onRequest: enter }, peek).get('/peek', peek)
    const { a, b, c, d } = await run(each, batch)
    await post(each, batch, NDJSON)
    t.strictSame([a.body, b.body, c.body, d.body], ['acme', 'none', 'none', 'none'])
  }
  t.strictSame([...new Set(seen)], ['none'], "the batch's own hooks and onResult see no call's context")
})

testBoth(t, 'with requestIdHeader each call has an id of its own, and the header as sent', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, callHeaders: ['x-id'] }, { requestIdHeader: 'X-Id' })
  app.get('/id', async ({ id, headers, raw }) => [id, headers['x-id'], raw.rawHeaders.includes(id)])

  const results = await run(
    app,
    { a: '/id', b: '/id', own: { url: '/id', headers: { 'x-id': 'mine' } } },
    { 'x-id': 'abc' }
  )
  const incoming = app.logs.filter(({ msg }) => msg === 'incoming request').map(({ reqId }) => reqId)
  const withoutId = await run(app, { a: '/id' })

  t.strictSame(Object.values(results).map(({ body }) => body), [
    ['abc.1', 'abc', false], ['abc.2', 'abc', false], ['mine', 'mine', true]
  ])
  t.strictSame(incoming, ['abc', 'abc.1', 'abc.2', 'mine'])
  t.match(withoutId.a.body, [/^req-/, null, false])
})

testBoth(t, "the app's hooks see in a call the headers that they would see alone", async (t, dispatch) => {
  const app = await createApp(t, {
    dispatch,
    routeOptions: {
      onRequest: async ({ headers }) => { delete headers['x-removed'] },
      preParsing: [async (request) => { request.headers = { 'x-assigned': 'by the route' } }],
      preHandler: ({ raw }, _reply, done) => {
        raw.headers['x-edited'] = 'by the route'
        done()
      }
    }
  })
  app.addHook('onRequest', async ({ headers, batch }, reply) => {
    if (headers.authorization !== 'Bearer t') return reply.code(401).send()
    delete headers.authorization
    if (!batch) headers['x-added'] = 'by the app'
  })
  app.addHook('preHandler', async ({ headers }) => { headers['x-count'] += '+' })

  const { a } = await run(
    app,
    { a: '/echo' },
    { authorization: 'Bearer t', 'x-count': '1', 'x-removed': '1', 'x-edited': '1' }
  )

  t.strictSame(Object.fromEntries(Object.entries(a.body.headers).filter(([name]) => name.startsWith('x-'))), {
    'x-count': '1+', 'x-edited': 'by the route', 'x-added': 'by the app', 'x-assigned': 'by the route'
  })
})

t.test("a call may set trace headers, and keeps no tracestate of the batch's trace", async (t) => {
  const app = await createApp(t)
  const call = (headers) => ({ url: '/echo', headers })
  const all = { traceparent: 'own', tracestate: 'own=1', 'sentry-trace': 'own' }

  const results = await run(app, { all: call(all), parent: call({ traceparent: 'own' }), none: '/echo' }, {
    traceparent: 'batch', tracestate: 'batch=1'
  })

  t.hasStrict(results.all.body.headers, all)
  t.equal(results.parent.body.headers.tracestate, undefined)
  t.hasStrict(results.none.body.headers, { traceparent: 'batch', tracestate: 'batch=1' })
})

t.test("under the Lambda adapter, calls share the batch's event, and split commas are joined", async (t) => {
  const app = await createApp(t)
  app.decorateRequest('awsLambda', { getter () { return `event of ${this.url.split('?')[0]}` } })
  app.get('/event', async ({ awsLambda }) => awsLambda)
  const url = '/batch?a=/echo?ids=1&a=2&a=3&b=/event'

  assertRefused(t, app, await app.inject(url), 400, 'INVALID_CALL', /"a"/)
  const { a, b } = (await app.inject({ url, headers: { 'x-aws-lambda-fastify-request': 'token' } })).json()

  t.strictSame([a.body.url, b.body], ['/echo?ids=1,2,3', 'event of /batch'])
})

testBoth(t, 'other code that uses the name request.batch keeps its own value', async (t, dispatch) => {
  const app = Fastify()
  const own = async (scope) => scope.decorateRequest('batch', 'own').get('/', async ({ batch }) => batch)
  app.register(own, { prefix: '/before' }).register(batchPlugin, { dispatch }).register(own, { prefix: '/after' })
  app.get('/assigned', async (request) => {
    request.batch = 'own'
    return request.batch
  })

  for (const url of ['/before', '/after', '/assigned']) {
    t.equal((await app.inject(url)).body, 'own')
    t.equal((await run(app, { a: url })).a.body, 'own')
  }
})

t.test('a root decorator of that name, or a second copy of the package, fails start-up and says why', async (t) => {
  mkdirSync('node_modules/.cache', { recursive: true })
  const copy = mkdtempSync(resolve('node_modules/.cache/second-copy-'))
  t.teardown(() => rmSync(copy, { recursive: true }))
  cpSync('dist', copy, { recursive: true })
  const secondCopy = createRequire(import.meta.url)(copy)
  const refusal = { code: 'FST_BATCH_NAME_TAKEN', message: /Rename that decorator.*second copy/ }

  await t.rejects(Fastify().decorateRequest('batch', null).register(batchPlugin).ready(), refusal)
  await t.rejects(Fastify().register(batchPlugin).register(secondCopy, { url: '/second' }).ready(), refusal)
})

t.test("schemas in the app's own language go through the app's Swagger transform", async (t) => {
  const app = Fastify().setValidatorCompiler(() => () => true)
  const headers = { toJson: () => ({ type: 'object', properties: { 'x-tenant': { type: 'string' } } }) }
  const transform = ({ url, schema }) => ({ url, schema: { headers: schema.headers.toJson() } })
  await app
    .register(swagger, { openapi: {}, transform })
    .register(batchPlugin, { routeOptions: { schema: { headers } } })

  await app.ready()

  t.strictSame(app.swagger().paths['/batch'].post.parameters.map(({ name }) => name), ['x-tenant'])
})
