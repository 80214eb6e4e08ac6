import { refused } from '../helpers/loopback-only.mjs'
import 'reflect-metadata'
import awsLambda from '@fastify/aws-lambda'
import secureSession from '@fastify/secure-session'
import swagger from '@fastify/swagger'
import { Body, Controller, ForbiddenException, Get, Module, Param, ParseIntPipe, Post, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import Fastify from 'fastify'
import fastifyMetrics from 'fastify-metrics'
import { jsonSchemaTransform, serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import t from 'tap'
import { z } from 'zod'
import batchPlugin from '../../dist/index.js'
import { manyCalls, testBoth } from '../helpers/app.mjs'
import { assertParity, sendBatch } from '../parity/compare.mjs'
import { serve } from '../parity/serve.mjs'
import { connect } from '../parity/transports.mjs'

const json = (body) => ({ method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) })

testBoth(t, 'fastify-metrics counts calls as it counts requests', async (t, dispatch) => {
  const urls = ['/users/1', '/users/2', '/fail']
  async function countsAfter (act) {
    const send = await serve(t, { dispatch }, async (app) => {
      await app.register(fastifyMetrics.default ?? fastifyMetrics, {
        clearRegisterOnInit: true,
        defaultMetrics: { enabled: false }
      })
      app.get('/users/:id', async () => 'ann').get('/fail', async () => { throw new Error('oops') })
      app.get('/private', { config: { batch: false } }, async () => 'secret')
    })
    await act(send)
    return String((await send({ url: '/metrics' })).body).match(/^http_request_duration_seconds_count.*/gm).sort()
  }

  const alone = await countsAfter((send) => Promise.all(urls.map((url) => send({ url }))))
  const batched = await countsAfter((send) => sendBatch(send, { ...urls, refused: '/private' }))

  t.equal(alone.length, 2)
  t.strictSame(batched, [
    ...alone,
    'http_request_duration_seconds_count{method="POST",route="/batch",status_code="200"} 1'
  ])
})

testBoth(t, '@fastify/secure-session, renewed on every request', async (t, dispatch) => {
  const send = await serve(t, { dispatch }, async (app) => {
    await app.register(secureSession, { key: Buffer.alloc(32, 1), cookie: { path: '/' } })
    app.addHook('preHandler', async ({ session }) => session.touch())
    app.post('/login', async ({ session }) => session.set('user', 'ann') ?? 'in')
    app.post('/logout', async ({ session }) => session.delete() ?? 'out')
    app.all('/me', async ({ session }) => session.get('user') ?? 'nobody')
  })
  const buildCookieHeader = ({ headers }) =>
    ({ cookie: headers['set-cookie'].map((line) => line.split(';')[0]).join('; ') })
  const userAfter = async (response) =>
    String((await send({ url: '/me', headers: buildCookieHeader(response) })).body)
  const [login, logout, write] = ['/login', '/logout', '/me'].map((url) => ({ method: 'POST', url }))
  const loggedIn = buildCookieHeader(await send(login))

  const writes = await sendBatch(send, manyCalls(30, () => write), loggedIn)

  t.equal(
    writes.headers['set-cookie'].length,
    (await send({ ...write, headers: loggedIn })).headers['set-cookie'].length
  )
  t.equal(await userAfter(writes), 'ann')
  t.equal(await userAfter(await send({ ...logout, headers: loggedIn })), 'nobody')
  t.equal(await userAfter(await sendBatch(send, { logout, read: '/me' }, loggedIn)), 'nobody')
  t.equal(await userAfter(await sendBatch(send, { login, read: '/me' })), 'ann')
})

testBoth(t, '@fastify/aws-lambda', async (t, dispatch) => {
  const app = Fastify().register(batchPlugin, { dispatch })
  app.get('/who', async ({ awsLambda, ip, query }) => [awsLambda.context.awsRequestId, ip, String(query.ids)])
  const handler = awsLambda(app)
  const invoke = async (rawPath, queryStringParameters) => JSON.parse((await handler({
    version: '2.0', rawPath, queryStringParameters, requestContext: { http: { method: 'GET', sourceIp: '203.0.113.1' } }
  }, { awsRequestId: 'id' })).body)

  const alone = await invoke('/who', { ids: '1,2' })
  const batched = await invoke('/batch', manyCalls(3, () => '/who?ids=1,2'))

  t.strictSame(alone, ['id', '203.0.113.1', '1,2'])
  t.strictSame(Object.values(batched).map(({ body }) => body), [alone, alone, alone])
})

/** Decorators are applied by hand, so that the test needs no compiler. */
function nestModule () {
  class Users {
    read (id) { return { id } }
    add (user) { return user }
    secret () {}
  }
  const decorate = (method, ...decorators) => decorators.forEach((decorator) =>
    decorator(Users.prototype, method, Object.getOwnPropertyDescriptor(Users.prototype, method)))
  Param('id', ParseIntPipe)(Users.prototype, 'read', 0)
  Body()(Users.prototype, 'add', 0)
  decorate('read', Get(':id'))
  decorate('add', Post())
  decorate('secret', Get(':id/secret'), UseGuards({ canActivate () { throw new ForbiddenException() } }))
  Controller('users')(Users)

  class App {
    configure (consumer) {
      consumer.apply((_req, res, next) => res.setHeader('x-middleware', 'yes') && next()).forRoutes(Users)
    }
  }
  Module({ controllers: [Users] })(App)
  return App
}

testBoth(t, 'NestJS: pipes, guards, middleware and exception filters', async (t, dispatch) => {
  const nest = await NestFactory.create(nestModule(), new FastifyAdapter(), { logger: false })
  await nest.register(batchPlugin, { dispatch })
  await nest.init()
  const send = await connect(t, nest.getHttpAdapter().getInstance())

  for (const [status, request] of [
    [200, { url: '/users/7' }],
    [400, { url: '/users/seven' }],
    [403, { url: '/users/7/secret' }],
    [201, { url: '/users', ...json({ name: 'ann' }) }],
    [404, { url: '/missing' }]
  ]) t.equal((await assertParity(t, send, request)).status, status)
  t.equal((await sendBatch(send, { a: '/users/7' })).results.a.headers['x-middleware'], 'yes')
  t.equal((await sendBatch(send, { a: 'no path' })).status, 400)
})

testBoth(t, 'the zod type provider with Swagger', async (t, dispatch) => {
  const schema = { tags: ['batch'], headers: z.object({ 'x-tenant': z.string().optional() }) }
  let app
  const send = await serve(t, { dispatch, routeOptions: { schema } }, async (given) => {
    app = given.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler)
    await app.register(swagger, { openapi: {}, transform: jsonSchemaTransform })
    await app.register(batchPlugin, { url: '/plain' })
    const user = z.object({ name: z.string() })
    app.post('/users', { schema: { body: user, response: { 200: user } } }, async ({ body }) => ({
      ...body,
      hidden: 1
    }))
  })

  t.equal(String((await assertParity(t, send, { url: '/users', ...json({ name: 'ann' }) })).body), '{"name":"ann"}')
  t.equal((await assertParity(t, send, { url: '/users', ...json({ name: 7 }) })).status, 400)
  const { '/batch': { post }, '/plain': plain } = app.swagger().paths
  t.strictSame([post.parameters.map(({ name }) => name), post.tags], [['x-tenant'], ['batch']])
  t.strictSame(Object.keys(plain.post.requestBody.content), ['application/json'])
})

t.test('nothing tried to leave loopback', async (t) => {
  t.strictSame(refused, [])
})
