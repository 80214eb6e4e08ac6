import cookie from '@fastify/cookie'
import csrf from '@fastify/csrf-protection'
import jwt from '@fastify/jwt'
import session from '@fastify/session'
import t from 'tap'
import { NDJSON, statuses } from '../helpers/app.mjs'
import { assertParity, sendBatch } from './compare.mjs'
import { testPlugin } from './serve.mjs'

const secret = 'a secret of at least thirty-two characters'
const cookieFrom = ({ headers }) => ({ cookie: headers['set-cookie'].at(-1).split(';')[0] })

testPlugin(t, 'cookie', async (app) => {
  await app.register(cookie, { secret })
  app.addHook('onRequest', async ({ cookies }, reply) => {
    if (cookies.rolling) reply.setCookie('rolling', cookies.rolling, { path: '/' })
  })
  app.get('/set', async ({ cookies }, reply) =>
    reply.setCookie('a', 'é', { signed: true, secure: 'auto' }).setCookie('b', '2').send(cookies)
  )
  app.get('/logout', async (_request, reply) => reply.clearCookie('rolling').send())
}, async (t, send) => {
  const direct = await assertParity(t, send, { url: '/set' }, { callerHeaders: { cookie: 'x=1' } })
  t.match(direct.headers['set-cookie'][0], /; Secure/)
  const batch = await sendBatch(send, { out: '/logout' }, { cookie: 'rolling=1' })
  t.strictSame(
    cookieFrom(batch),
    { cookie: 'rolling=' },
    'a cookie that a hook renews on the batch does not undo a logout'
  )
}, 'TLS')

testPlugin(t, 'session', async (app) => {
  await app.register(cookie).register(session, { secret })
  app.addHook('onSend', async (request, reply) => { reply.header('x-user', String(request.session?.get('user'))) })
  app.get('/login', async ({ session }) => (session.user = 'ann'))
  app.get('/me', async ({ session }) => ({ user: session.user, count: session.count }))
  app.get('/count', async ({ session }) => (session.count = (session.count ?? 0) + 1))
  app.get('/logout', async ({ session }) => session.destroy())
}, async (t, send) => {
  const me = async (headers) => JSON.parse((await send({ url: '/me', headers })).body)

  const login = await sendBatch(send, { login: '/login', me: { url: '/me', dependsOn: ['login'] } })
  const headers = cookieFrom(login)
  t.strictSame([login.results.me.body, login.headers['set-cookie'].length], [{ user: 'ann' }, 1])

  const written = await sendBatch(send, { one: '/count', two: { url: '/count', dependsOn: ['one'] } }, headers)
  t.equal(written.headers['x-user'], 'ann', "the app's hooks can still read the batch's session")
  await send({ url: '/batch?three=/count', headers: { ...headers, ...NDJSON } })
  t.strictSame(await me(headers), { user: 'ann', count: 3 }, 'batched writes are kept')

  await sendBatch(send, { out: '/logout' }, headers)
  t.strictSame(await me(headers), {}, 'a batched logout stays logged out')

  const strangers = await sendBatch(send, { a: '/count', b: '/count' })
  t.strictSame([strangers.results.a.body, strangers.results.b.body], [1, 1], 'with no cookie, each starts a session')
  t.equal(strangers.headers['set-cookie'].length, 1, 'and the caller gets the last')
}, 'TLS')

testPlugin(t, 'jwt', async (app) => {
  await app.register(jwt, { secret })
  app.get('/token', async (_request, reply) => reply.jwtSign({ name: 'ann' }))
  app.get('/me', async (request) => (await request.jwtVerify()).name)
}, async (t, send) => {
  const { body: token } = await send({ url: '/token' })
  for (const [status, callerHeaders] of [
    [200, { authorization: `Bearer ${token}` }],
    [401, { authorization: 'Bearer forged' }],
    [401, {}]
  ]) {
    t.equal((await assertParity(t, send, { url: '/me' }, { callerHeaders })).status, status)
  }
})

testPlugin(t, 'csrf-protection', async (app) => {
  await app.register(cookie).register(csrf)
  app.get('/token', async (_request, reply) => ({ token: reply.generateCsrf() }))
  app.delete('/note', { onRequest: app.csrfProtection }, async () => 'deleted')
}, async (t, send) => {
  const issued = await send({ url: '/token' })
  const { token } = JSON.parse(issued.body)
  const remove = { method: 'DELETE', url: '/note' }
  const callerHeaders = cookieFrom(issued)
  t.equal((await assertParity(t, send, remove, { callerHeaders })).status, 403)
  t.equal(
    (await assertParity(t, send, { ...remove, headers: { 'x-csrf-token': token } }, { callerHeaders })).status,
    200
  )
  t.equal(
    (await assertParity(t, send, remove, { callerHeaders: { ...callerHeaders, 'csrf-token': token } })).status,
    200
  )

  const { results } = await sendBatch(send, {
    token: '/token',
    remove: { ...remove, use: { '/headers/csrf-token': '/token/body/token' } }
  })
  t.strictSame(statuses(results), { token: 200, remove: 200 })
})
