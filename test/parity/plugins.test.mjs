import { setImmediate as nextTurn } from 'node:timers/promises'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import etag from '@fastify/etag'
import express from '@fastify/express'
import formbody from '@fastify/formbody'
import helmet from '@fastify/helmet'
import proxy from '@fastify/http-proxy'
import multipart from '@fastify/multipart'
import rateLimit from '@fastify/rate-limit'
import { fastifyRequestContext, requestContext } from '@fastify/request-context'
import serveStatic from '@fastify/static'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import t from 'tap'
import { listen, statuses, testBoth } from '../helpers/app.mjs'
import { assertParity, sendBatch } from './compare.mjs'
import { serve, testPlugin } from './serve.mjs'

const LONG = { text: 'long '.repeat(1000) }

testPlugin(t, 'cors and helmet', async (app) => {
  await app.register(cors, { origin: 'https://app.example', credentials: true }).register(helmet)
  app.get('/a', async () => 'a')
  app.get('/no-cors', { config: { cors: false } }, async () => 'readable')
  app.get('/private', { config: { cors: false, batch: false } }, async () => 'secret')
}, async (t, send) => {
  const callerHeaders = { origin: 'https://app.example' }
  const { headers } = await assertParity(t, send, { url: '/a' }, { callerHeaders })
  t.hasStrict(headers, { 'access-control-allow-origin': 'https://app.example', 'x-content-type-options': 'nosniff' })

  const batch = await sendBatch(send, { open: '/no-cors', closed: '/private' }, callerHeaders)
  t.equal(batch.headers['access-control-allow-origin'], 'https://app.example')
  t.strictSame(
    statuses(batch.results),
    { open: 200, closed: 403 },
    "calls are read under the batch route's policy, unless they opt out"
  )
})

testPlugin(t, 'compress', async (app) => {
  await app.register(compress)
  app.get('/long', async () => LONG)
}, async (t, send, pluginFirst) => {
  await assertParity(t, send, { url: '/long' })
  const headers = { 'accept-encoding': 'gzip', 'content-type': 'application/json' }
  const response = await send({ method: 'POST', url: '/batch', headers, body: Buffer.from('{"a":"/long"}') })
  // Like rate-limit and swagger, it only sees the routes that are added after it.
  t.equal(response.headers['content-encoding'], pluginFirst ? undefined : 'gzip')
  const { a } = JSON.parse(pluginFirst ? response.body : gunzipSync(response.body))
  t.strictSame([a.headers['content-encoding'], a.body], [undefined, LONG])

  if (pluginFirst) return
  const zipped = await send({
    method: 'POST',
    url: '/batch',
    headers: { 'content-type': 'application/json', 'content-encoding': 'gzip' },
    body: gzipSync('{"a":"/long"}')
  })
  t.strictSame(JSON.parse(zipped.body).a.body, LONG)
})

testPlugin(t, 'etag', async (app) => {
  await app.register(etag)
  app.get('/a', async () => LONG)
}, async (t, send) => {
  const { headers } = await assertParity(t, send, { url: '/a' })
  t.equal((await assertParity(t, send, { url: '/a', headers: { 'if-none-match': headers.etag } })).status, 304)
  const batch = await send({ url: '/batch?a=/a' })
  t.equal((await send({ url: '/batch?a=/a', headers: { 'if-none-match': batch.headers.etag } })).status, 304)
})

testBoth(t, 'rate-limit counts each call against its caller', async (t, dispatch) => {
  const send = await serve(t, { dispatch }, async (app) => {
    await app.register(rateLimit, {
      max: 4,
      timeWindow: 60_000,
      errorResponseBuilder: () => ({ statusCode: 429, slow: 'down' })
    })
    app.get('/once', { config: { rateLimit: { max: 1 } } }, async () => 'ok')
    app.get('/a', async () => 'a')
  }, { serverOptions: { trustProxy: true } })
  const from = (address) => ({ 'x-forwarded-for': address })

  const { results } = await sendBatch(send, { first: '/once', second: '/once' }, from('203.0.113.1'))
  t.strictSame([statuses(results), results.second.headers['retry-after']], [{ first: 200, second: 429 }, '60'])
  t.equal((await send({ url: '/once', headers: from('203.0.113.1') })).status, 429)

  const other = await sendBatch(send, { once: '/once', a: '/a', b: '/a', c: '/a', d: '/a' }, from('203.0.113.2'))
  t.strictSame(statuses(other.results), { once: 200, a: 200, b: 200, c: 200, d: 429 }, 'the batch itself counts too')
  t.hasStrict(await sendBatch(send, {}, from('203.0.113.2')), { status: 429, results: { slow: 'down' } })
})

testPlugin(t, 'static', async (app) => {
  await app.register(serveStatic, { root: import.meta.dirname, prefix: '/files/' })
}, async (t, send) => {
  const url = '/files/table.mjs'
  const { headers } = await assertParity(t, send, { url })
  for (const [status, request] of [
    [200, { method: 'HEAD', url }],
    [206, { url, headers: { range: 'bytes=5-40' } }],
    [304, { url, headers: { 'if-none-match': headers.etag } }],
    [404, { url: '/files/missing' }]
  ]) t.equal((await assertParity(t, send, request)).status, status)
})

testPlugin(t, 'multipart and formbody', async (app) => {
  await app.register(multipart, { attachFieldsToBody: 'keyValues' }).register(formbody)
  app.post('/form', async ({ body }) => body)
}, async (t, send) => {
  const form = new FormData()
  form.set('title', 'é')
  form.set('file', new Blob([new Uint8Array([0, 255, 13, 10])]), 'a.bin')
  const encoded = new Response(form)
  const headers = { 'content-type': encoded.headers.get('content-type') }
  const upload = await assertParity(t, send, {
    method: 'POST',
    url: '/form',
    headers,
    body: await encoded.arrayBuffer()
  })
  t.hasStrict(JSON.parse(upload.body), { title: 'é', file: { data: [0, 255, 13, 10] } })

  const urlencoded = {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: Buffer.from('a=/form')
  }
  t.equal(String((await assertParity(t, send, { ...urlencoded, url: '/form' })).body), '{"a":"/form"}')
  t.equal((await send({ ...urlencoded, url: '/batch' })).status, 415)
})

testPlugin(t, 'request-context', async (app) => {
  await app.register(fastifyRequestContext)
  app.all('/own/:value', async ({ params }) => {
    const before = requestContext.get('value') ?? null
    requestContext.set('value', params.value)
    await nextTurn()
    return [before, requestContext.get('value')]
  })
}, async (t, send) => {
  const { results } = await sendBatch(send, {
    a: '/own/a',
    b: { method: 'POST', url: '/own/b', body: {} },
    c: { url: '/own/c', dependsOn: ['a'] }
  })
  t.strictSame(Object.values(results).map(({ body }) => body), [[null, 'a'], [null, 'b'], [null, 'c']])
})

const upstream = Fastify({ forceCloseConnections: true })
upstream.all('/*', async ({ method, url, body, headers }, reply) =>
  reply
    .code(201)
    .header('set-cookie', 'up=1; Path=/')
    .send({ method, url, body, authorization: headers.authorization, ...LONG })
)
const upstreamUrl = await listen(upstream)
t.teardown(() => upstream.close())

testPlugin(t, 'http-proxy', (app) => app.register(proxy, { upstream: upstreamUrl, prefix: '/up' }), async (t, send) => {
  const options = { callerHeaders: { authorization: 'Bearer t' } }
  await assertParity(t, send, { url: '/up/a?b=c' }, options)
  const { body } = await assertParity(
    t,
    send,
    { method: 'PUT', url: '/up/a', headers: { 'content-type': 'application/json' }, body: '[1]' },
    options
  )
  t.hasStrict(JSON.parse(body), { method: 'PUT', url: '/a', body: [1], authorization: 'Bearer t' })
})

testPlugin(t, 'express', async (app) => {
  await app.register(express)
  app.use((req, res, next) => {
    res.setHeader('x-seen-by', `express for ${req.ip} on ${req.get('host')}`)
    next()
  })
  app.use('/middleware', (_req, res) => res.status(202).json({ from: 'middleware' }))
  app.use('/written', (_req, res) => {
    res.write('a')
    res.end('b')
  })
  app.all('/route', async ({ body, query }) => ({ from: 'route', body, query }))
  app.get('/empty', async (_request, reply) => reply.code(204).send())
}, async (t, send) => {
  for (const [expected, request] of [
    ['{"from":"route","query":{}}', { url: '/route' }],
    [
      '{"from":"route","body":[1],"query":{}}',
      { method: 'POST', url: '/route', headers: { 'content-type': 'application/json' }, body: '[1]' }
    ],
    ['{"from":"middleware"}', { url: '/middleware' }],
    ['ab', { url: '/written' }],
    ['', { url: '/empty' }]
  ]) t.equal(String((await assertParity(t, send, request)).body), expected)
  const { body } = await send({ url: '/batch?a=%2Froute%3Fq%3D100%2525' })
  t.strictSame(JSON.parse(body).a.body.query, { q: '100%' })
})

t.test('swagger documents the batch route', async (t) => {
  let app
  await serve(t, { routeOptions: { schema: { tags: ['batch'] } } }, (given) =>
    (app = given).register(swagger, { openapi: {} })
  )
  const { get, post, ...others } = app.swagger().paths['/batch']
  t.strictSame([others, get.parameters ?? [], get.tags, post.tags], [{}, [], ['batch'], ['batch']])
  t.strictSame(Object.keys(post.requestBody.content), ['application/json'])
  t.strictSame(post.requestBody.content['application/json'].schema.additionalProperties.anyOf[1].required, ['url'])
  t.strictSame(get.responses[200].content['application/json'].schema.additionalProperties.required, [
    'status',
    'headers'
  ])
  const [{ schema: batch }, { schema: results }] = [post.requestBody, post.responses[200]]
    .map(({ content }) => content['application/json'])
  t.equal(batch.additionalProperties.anyOf[1].properties.each.type, 'string')
  t.strictSame(results.additionalProperties.properties.results.items.required, ['status', 'headers'])
})

testPlugin(t, "an app's own handlers, parsers and wrappers", async (app) => {
  app.setErrorHandler(async (error, _request, reply) =>
    reply
      .code(error.statusCode ?? 500)
      .type('text/html')
      .send(`<b>${error.message}</b>`)
  )
  app.setNotFoundHandler(async (_request, reply) => reply.code(404).type('application/json').send('not "json'))
  app.setValidatorCompiler(() => { throw new Error('only my own kind of schema') })
  app.setReplySerializer((payload) => JSON.stringify({ serialised: payload }))
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('application/json', { parseAs: 'string' }, async (_request, text) => ({ parsed: text }))
  app.addHook('preSerialization', async (_request, _reply, payload) => ({ data: payload }))
  app.addHook('onSend', async ({ headers }, reply, payload) =>
    headers['x-wrap'] ? reply.type('text/javascript') && `wrap(${payload})` : payload
  )
  app.post('/a', async ({ body }) => body)
  app.get('/throw', async () => { throw new Error('oh no') })
}, async (t, send) => {
  const write = { method: 'POST', url: '/a', headers: { 'content-type': 'application/json' }, body: '1' }
  t.equal(String((await assertParity(t, send, write)).body), '{"serialised":{"data":{"parsed":"1"}}}')
  t.equal(String((await assertParity(t, send, { url: '/throw' })).body), '<b>oh no</b>')
  t.equal(String((await assertParity(t, send, { url: '/missing' })).body), 'not "json')
  t.match(String((await assertParity(t, send, write, { callerHeaders: { 'x-wrap': '1' } })).body), /^wrap\(/)

  const wrapped = await send({ url: '/batch?a=/throw', headers: { 'x-wrap': '1', accept: 'application/x-ndjson' } })
  t.strictSame(
    [wrapped.headers['content-type'], JSON.parse(wrapped.body).body],
    ['application/x-ndjson', 'wrap(<b>oh no</b>)']
  )
  t.match(String((await send({ url: '/batch?a=b' })).body), /^<b>Call "a"/)
})
