import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { testBoth } from '../helpers/app.mjs'
import { assertParity } from './compare.mjs'
import { observe, REQUESTS, routes } from './table.mjs'
import { connect, TRANSPORTS } from './transports.mjs'

const callerHeaders = {
  authorization: 'Bearer token',
  cookie: 'a=1; b=2',
  'x-forwarded-for': '203.0.113.7, 198.51.100.1',
  'x-forwarded-host': 'public.example',
  'x-forwarded-proto': 'https'
}

const addEarlyHook = (app) => app.addHook('onRequest', async (request) => { request.early = observe(request) })

/** Each gives the batch URL and the prefix of the routes. */
const PLACEMENTS = {
  async first (app, options) {
    await app.register(batchPlugin, options)
    await addEarlyHook(app).register(routes)
    return ['/batch', '']
  },
  async last (app, options) {
    await addEarlyHook(app).register(routes)
    await app.register(batchPlugin, options)
    return ['/batch', '']
  },
  async nested (app, options) {
    addEarlyHook(app).register(routes, { prefix: '/api' })
    app.register(async (scope) => scope.register(batchPlugin, { ...options, prefix: '/inner' }), { prefix: '/outer' })
    return ['/outer/inner/batch', '/api']
  }
}

for (const [transport, { serverOptions }] of Object.entries(TRANSPORTS)) {
  for (const trustProxy of [false, true]) {
    for (const [placement, place] of Object.entries(PLACEMENTS)) {
      testBoth(t, `${transport}, trustProxy ${trustProxy}, plugin ${placement}`, async (t, dispatch) => {
        const app = Fastify({ ...serverOptions, trustProxy, rewriteUrl: ({ url }) => url.replace('/old/', '/saw/') })
        const [batchUrl, prefix] = await place(app, { dispatch })
        const send = await connect(t, app, transport)
        const unexpected = []
        for (const [status, request] of REQUESTS) {
          const direct = await assertParity(
            t,
            send,
            { ...request, url: prefix + request.url },
            { callerHeaders, batchUrl }
          )
          if (direct.status !== status) unexpected.push([request.url, direct.status])
        }
        t.strictSame(unexpected, [])
      })
    }
  }
}

testBoth(t, 'a Unix socket is not loopback, even to trustProxy or before routing', async (t, dispatch) => {
  const beforeRouting = []
  const app = Fastify({
    trustProxy: '127.0.0.1',
    rewriteUrl: ({ url, socket }) => beforeRouting.push(socket.remoteAddress) && url
  })
  await app.register(batchPlugin, { dispatch }).register(routes)
  const direct = await assertParity(t, await connect(t, app, 'Unix socket'), { url: '/saw/1' }, { callerHeaders })
  t.equal(JSON.parse(direct.body).late.request.ip, undefined)
  t.notOk(beforeRouting.includes('127.0.0.1'))
})

testBoth(t, "a client certificate is the caller's from the first hook on", async (t, dispatch) => {
  const app = addEarlyHook(Fastify(TRANSPORTS.TLS.serverOptions))
  await app.register(routes).register(batchPlugin, { dispatch })
  const direct = await assertParity(t, await connect(t, app, 'TLS'), { url: '/saw/1' })
  t.hasStrict(JSON.parse(direct.body).early, {
    request: { protocol: 'https' },
    socket: { authorized: true },
    tls: { subject: 'client' }
  })
})
