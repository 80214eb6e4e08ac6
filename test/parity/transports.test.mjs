import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { DISPATCHERS, testBoth } from '../helpers/app.mjs'
import { assertParity, assertParityOfAll } from './compare.mjs'
import { describeRequest, REQUESTS, addRoutes } from './table.mjs'
import { connect, TRANSPORTS } from './transports.mjs'

const callerHeaders = {
  authorization: 'Bearer token',
  cookie: 'a=1; b=2',
  'x-forwarded-for': '203.0.113.7, 198.51.100.1',
  'x-forwarded-host': 'public.example',
  'x-forwarded-proto': 'https'
}

const addEarlyHook = (app) => app.addHook('onRequest', async (request) => { request.early = describeRequest(request) })

/** Registers the plugin once for each dispatcher, at `/inject` and `/direct`. */
async function registerBoth (scope, options) {
  for (const dispatch of DISPATCHERS) await scope.register(batchPlugin, { ...options, dispatch, url: `/${dispatch}` })
}

/** Each function sets up an app, and resolves to the prefixes of the batch routes and of the other routes. */
const PLACEMENTS = {
  async first (app) {
    await registerBoth(app)
    await addEarlyHook(app).register(addRoutes)
    return { batchPrefix: '', routePrefix: '' }
  },
  async last (app) {
    await addEarlyHook(app).register(addRoutes)
    await registerBoth(app)
    return { batchPrefix: '', routePrefix: '' }
  },
  async nested (app) {
    addEarlyHook(app).register(addRoutes, { prefix: '/api' })
    app.register((scope) => registerBoth(scope, { prefix: '/inner' }), { prefix: '/outer' })
    return { batchPrefix: '/outer/inner', routePrefix: '/api' }
  }
}

for (const [transport, { serverOptions }] of Object.entries(TRANSPORTS)) {
  for (const trustProxy of [false, true]) {
    for (const [placement, setUp] of Object.entries(PLACEMENTS)) {
      t.test(`${transport}, trustProxy ${trustProxy}, plugin ${placement}, both dispatchers`, async (t) => {
        const app = Fastify({ ...serverOptions, trustProxy, rewriteUrl: ({ url }) => url.replace('/old/', '/saw/') })
        const { batchPrefix, routePrefix } = await setUp(app)
        const send = await connect(t, app, transport)
        const options = { callerHeaders, batchUrls: DISPATCHERS.map((dispatch) => `${batchPrefix}/${dispatch}`) }
        const requests = REQUESTS.map(([, request]) => ({ ...request, url: routePrefix + request.url }))

        const responses = await assertParityOfAll(t, send, requests, options)

        t.strictSame(responses.map(({ status }) => status), REQUESTS.map(([status]) => status))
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
  await app.register(batchPlugin, { dispatch }).register(addRoutes)
  const direct = await assertParity(t, await connect(t, app, 'Unix socket'), { url: '/saw/1' }, { callerHeaders })
  t.equal(JSON.parse(direct.body).late.request.ip, undefined)
  t.notOk(beforeRouting.includes('127.0.0.1'))
})

testBoth(t, "a client certificate is the caller's from the first hook on", async (t, dispatch) => {
  const app = addEarlyHook(Fastify(TRANSPORTS.TLS.serverOptions))
  await app.register(addRoutes).register(batchPlugin, { dispatch })
  const direct = await assertParity(t, await connect(t, app, 'TLS'), { url: '/saw/1' })
  t.hasStrict(JSON.parse(direct.body).early, {
    request: { protocol: 'https' },
    socket: { authorized: true },
    tls: { subject: 'client' }
  })
})
