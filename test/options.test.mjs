import { createRequire } from 'node:module'
import Fastify from 'fastify'
import batchPlugin, { batchPlugin as namedImport } from 'fastify-batch'
import t from 'tap'
import { createApp, post, replyUrl, run, statuses } from './helpers/app.mjs'

const require = createRequire(import.meta.url)

t.test('require, the default import and the named import give the same plugin', async (t) => {
  t.equal(namedImport, batchPlugin)
  t.equal(require('fastify-batch'), batchPlugin)
})

t.test('an app that speaks the named format loads no other', async (t) => {
  await run(await createApp(t), { f: '/foo' })
  t.strictSame(Object.keys(require.cache).filter((file) => /formats.(odata|google|facebook)|busboy/.test(file)), [])
})

t.test('a wrong or unknown option throws at start-up and names itself', async (t) => {
  const wrong = {
    url: ['batch', '/a?b', 7],
    format: ['xml', 'constructor', 1],
    envelope: ['false'],
    basePath: ['api', '/a/../b', '/a?b', '//a', null],
    maxCalls: [0, 1.5, '10', Infinity],
    concurrency: [-1],
    timeout: [0, 2 ** 31, NaN],
    maxCallBytes: ['8mb'],
    maxBatchBytes: [null],
    maxServerBytes: [0],
    onResult: ['log'],
    allow: [true],
    global: [0],
    callHeaders: ['x-a', ['bad name'], ['Content-Length'], ['transfer-encoding'], [1]],
    responseHeaders: [['']],
    ignoreQuery: ['_'],
    routeOptions: [[], null, { handler () {} }, { method: 'PUT' }],
    dispatch: ['socket'],
    maxcalls: [1],
    toString: [1]
  }
  for (const [name, values] of Object.entries(wrong)) {
    for (const value of values) {
      await t.rejects(
        Fastify()
          .register(batchPlugin, { [name]: value })
          .ready(),
        { code: 'FST_BATCH_INVALID_OPTION', message: `option "${name}"` }
      )
    }
  }
  await t.rejects(Fastify().register(batchPlugin, { format: 'graph', envelope: false }).ready(), {
    message: 'option "envelope"'
  })
})

t.test('an option that is undefined keeps its default', async (t) => {
  const app = await createApp(t, { url: undefined, maxCalls: undefined, logLevel: 'warn' })
  t.strictSame(statuses(await run(app, { f: '/foo' })), { f: 200 })
})

t.test('prefix moves the batch route but not its calls, and each registration has its options', async (t) => {
  const app = await createApp(t, { prefix: '/v1', url: '/many' })
  app.register(batchPlugin, { url: '/bare', envelope: false })
  t.strictSame((await app.inject('/v1/many?f=/foo')).json().f.body, { foo: 1 })
  t.strictSame((await app.inject('/bare?f=/foo')).json(), { f: { foo: 1 } })
  t.equal((await app.inject('/batch?f=/foo')).statusCode, 404)
})

t.test('basePath goes before every URL', async (t) => {
  const app = await createApp(t, { basePath: '/api/' })
  const { a, b } = await run(app, { a: '/echo?x=1', b: '/foo' })
  t.equal(a.body.url, '/api/echo?x=1')
  t.equal(b.status, 404)
})

t.test('ignoreQuery', async (t) => {
  t.strictSame(Object.keys((await (await createApp(t)).inject('/batch?f=/foo&_=123')).json()), ['f'])
  const app = await createApp(t, { ignoreQuery: ['a b'] })
  t.strictSame(Object.keys((await app.inject('/batch?a+b=%&_=/foo')).json()), ['_'])
})

t.test('responseHeaders keeps only those listed, and bodies are still read by their type', async (t) => {
  const app = await createApp(t, { responseHeaders: ['ETag', 'set-cookie'] })
  const response = await post(app, {
    a: replyUrl({ type: 'application/json', body: '[1]', etag: '"e"', 'x-secret': 's', 'set-cookie': 'a=1' })
  })
  t.strictSame(response.json().a, { status: 200, headers: { etag: '"e"' }, body: [1] })
  t.strictSame(response.headers['set-cookie'], ['a=1'])
})

t.test('routeOptions reach the batch route alone', async (t) => {
  const seen = []
  const onRequest = [async (request) => { seen.push(request.routeOptions.config.label) }]
  const app = await createApp(t, {
    routeOptions: {
      bodyLimit: 40,
      config: { label: 'batch' },
      schema: { headers: { type: 'object', properties: { 'x-n': { type: 'integer' } } } },
      onRequest,
      onSend: async (_request, reply) => { reply.header('x-sent', 'yes') }
    }
  })
  t.equal((await post(app, { f: '/foo', b: '/bar' })).headers['x-sent'], 'yes')
  t.strictSame(seen, ['batch'])
  t.match((await post(app, { f: '/foo'.repeat(20) })).json(), {
    statusCode: 413,
    code: 'FST_BATCH_TOO_LARGE',
    message: /40 bytes/
  })
  t.equal((await post(app, {}, { 'x-n': 'one' })).json().code, 'FST_ERR_VALIDATION')
})
