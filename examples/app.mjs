import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import cookie from '@fastify/cookie'
import serveStatic from '@fastify/static'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { throwHttpError } from './http-error.mjs'
import { thumbnail } from './png.mjs'
import { shop } from './shop.mjs'

const USERS = [{ id: 7, name: 'demo', password: 'demo', orders: [{ id: 1, item: 'tea' }, { id: 2, item: 'scones' }] }]
const THUMBNAIL_COUNT = 30
const MAX_WAIT_MS = 5000

const wait = (milliseconds) => sleep(Math.min(Math.max(Number(milliseconds) || 0, 0), MAX_WAIT_MS))

export async function buildApp () {
  const app = Fastify()
  await app.register(cookie, { secret: randomBytes(32) })
  await app.register(batchPlugin)

  app.get('/foo', async () => ({ foo: 1 }))
  app.get('/bar', async () => ({ bar: 2 }))
  app.get('/slow', async (request) => {
    await wait(request.query.ms ?? 1000)
    return { slow: true }
  })
  app.get('/thumbnails/:id(^\\d+$)', async (request, reply) => {
    const id = Number(request.params.id)
    if (id < 1 || id > THUMBNAIL_COUNT) throwHttpError(404, `There is no thumbnail ${id}`)
    await wait(request.query.ms)
    return reply.type('image/png').send(thumbnail(id))
  })

  addAccounts(app)
  await addPages(app)
  await app.register(shop, { prefix: '/shop' })
  return app
}

function addAccounts (app) {
  function authenticate (request) {
    const { valid, value } = request.unsignCookie(request.cookies.session ?? '')
    if (!valid) throwHttpError(401, 'Log in first')
    return USERS.find(({ id }) => String(id) === value)
  }

  app.post('/login', async ({ body }, reply) => {
    const user = USERS.find(({ name, password }) => name === body?.name && password === body?.password)
    if (!user) throwHttpError(401, 'Wrong name or password')
    return reply.setCookie('session', String(user.id), { path: '/', httpOnly: true, signed: true }).code(204).send()
  })
  app.get('/me', async (request) => {
    const { id, name } = authenticate(request)
    return { id, name }
  })
  app.get('/users/:id/orders', async (request) => {
    const user = authenticate(request)
    if (String(user.id) !== request.params.id) throwHttpError(403, 'These are not your orders')
    return user.orders
  })
}

async function addPages (app) {
  await app.register(serveStatic, { root: new URL('public', import.meta.url) })
  await app.register(serveStatic, {
    root: new URL('..', import.meta.resolve('fastify-batch/client')),
    prefix: '/dist/',
    decorateReply: false
  })
  // This hook stands in for a slow network, which delays each HTTP request but not the calls inside one.
  app.addHook('onRequest', async (request) => {
    const roundTrip = request.headers['x-round-trip']
    if (roundTrip && !request.batch) await wait(roundTrip)
  })
}
