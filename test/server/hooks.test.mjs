import { once } from 'node:events'
import http from 'node:http'
import { Readable, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync, gzipSync } from 'node:zlib'
import cookie from '@fastify/cookie'
import session from '@fastify/session'
import Fastify from 'fastify'
import t from 'tap'
import { findRecipes, runRecipe } from '../docs/pages.mjs'
import {
  createApp, parseLines, listen, manyCalls, NDJSON, pluginWith, post, run, signal, statuses, testBoth, until
} from '../helpers/app.mjs'
import { sendBatch } from '../parity/compare.mjs'
import { serve } from '../parity/serve.mjs'

// These tests spend most of their time waiting for timeouts.
t.jobs = 4

const slow = (milliseconds) => async () => sleep(milliseconds, 'done')

for (const transport of ['HTTP/1.1', 'HTTP/2']) {
  testBoth(t, `${transport}: handlerTimeout holds for each call, and not for the batch`, async (t, dispatch) => {
    const send = await serve(t, { dispatch }, (app) => {
      app.get('/patient', { handlerTimeout: 5000 }, slow(250)).get('/slow', slow(250)).get('/fast', async () => 'fast')
    }, { transport, serverOptions: { handlerTimeout: 100 } })
    const url = '/batch?fast=/fast&slow=/slow&patient=/patient'

    const whole = await send({ url })
    const streamed = await send({ url, headers: NDJSON })

    t.strictSame(statuses(JSON.parse(whole.body)), { fast: 200, slow: 503, patient: 200 })
    t.strictSame(parseLines(streamed).map(({ status }) => status), [200, 503, 200])
  })

  testBoth(t, `${transport}: connectionTimeout holds for each call, and not for the batch`, async (t, dispatch) => {
    const timedOut = []
    const send = await serve(t, { dispatch, concurrency: 1 }, (app) => {
      app.addHook('onTimeout', async ({ url }) => { timedOut.push(url) })
      app.get('/slow', slow(100)).get('/hang', () => {})
    }, { transport, serverOptions: { connectionTimeout: 400, http2SessionTimeout: 400 } })
    const batch = { a: '/slow', hang: '/hang', b: '/slow' }

    const answers = await Promise.all([sendBatch(send, batch), sendBatch(send, { a: '/slow' })])

    t.strictSame(answers.map(({ results }) => statuses(results)), [{ a: 200, hang: 502, b: 200 }, { a: 200 }])
    t.strictSame(timedOut, ['/hang'])
  })
}

testBoth(t, 'a batch that times out saves no session, and keeps its cookies', async (t, dispatch) => {
  const send = await serve(
    t,
    { dispatch, routeOptions: { handlerTimeout: 200 } },
    async (app) => {
      await app.register(cookie).register(session, { secret: 'x'.repeat(32), cookie: { secure: false } })
      app.get('/login', async ({ session }) => (session.user = 'ann'))
      app.get('/me', async ({ session }) => session.user ?? 'nobody')
      app.get('/logout', async ({ session }, reply) => reply.header('set-cookie', 'left=1') && session.destroy())
      app.get('/hang', () => {})
    },
    { transport: 'HTTP/2' }
  )
  const headers = { cookie: (await send({ url: '/login' })).headers['set-cookie'][0].split(';')[0] }

  const batch = await send({ url: '/batch?out=/logout&hang=/hang', headers })

  t.strictSame([batch.status, batch.headers['set-cookie']], [503, ['left=1']])
  t.equal(String((await send({ url: '/me', headers })).body), 'nobody')
})

testBoth(t, 'the recipe keeps a pool hook and a global auth hook off the batch route', async (t, dispatch) => {
  const fastify = Fastify()
  const waiting = []
  let free = 10
  const release = () => waiting.length > 0 ? waiting.shift()() : free++
  const pool = {
    async connect () {
      if (free > 0) free--
      else await new Promise((resolve) => waiting.push(resolve))
      return { release }
    }
  }
  const authenticate = async ({ url }) => {
    if (url !== '/public') throw Object.assign(new Error('Log in'), { statusCode: 401 })
  }
  const [recipe] = findRecipes('docs/security.md', 'Hooks that should skip the batch route')
  await runRecipe(recipe, { fastify, batchPlugin: pluginWith({ dispatch, timeout: 2000 }), pool, authenticate })
  fastify.get('/public', slow(5)).get('/private', slow(5))

  const batches = await Promise.all(
    Array.from({ length: 10 }, () => run(fastify, { a: '/public', b: '/public', c: '/private' }))
  )

  t.strictSame(batches.map(statuses), Array(10).fill({ a: 200, b: 200, c: 401 }))
  await until(() => free === 10)
})

testBoth(t, 'a hook that buffers, wraps or tags streams cannot empty or hold a streamed batch', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.addHook('onSend', async (_request, reply, payload) => {
    if (!(payload instanceof Readable)) return payload
    const bytes = await buffer(payload)
    reply.headers({ 'content-length': bytes.length, etag: `"${bytes.length}"`, 'content-encoding': 'unknown' })
    return bytes
  })

  const response = await post(app, { f: '/foo', b: '/bar' }, NDJSON)

  t.strictSame(parseLines(response).map(({ body }) => body), [{ foo: 1 }, { bar: 2 }])
  t.strictSame(['etag', 'content-length', 'content-encoding'].filter((name) => name in response.headers), [])
})

testBoth(t, 'a refused call runs no hook at all', async (t, dispatch) => {
  const app = await createApp(t, { dispatch }, { handlerTimeout: 20, connectionTimeout: 20 })
  const heard = []
  for (const hook of ['onRequest', 'onSend', 'onResponse', 'onRequestAbort', 'onTimeout', 'onError']) {
    app.addHook(hook, async ({ batch }) => { if (batch) heard.push(hook) })
  }
  app.get('/out', { config: { batch: false }, onResponse: async () => { heard.push('own') } }, async () => 'secret')

  const results = await run(app, manyCalls(100, (index) => index % 2 === 0 ? '/out' : '/batch'))
  await sleep(50)

  t.strictSame([...new Set(Object.values(statuses(results)))], [403, 400])
  t.strictSame(heard, [])
})

/** Creates an app that lists in `heard` the closing hooks that run for any request but the batch. */
async function createListeningApp (t, options, serverOptions) {
  const app = await createApp(t, options, serverOptions)
  const heard = []
  for (const hook of ['onResponse', 'onRequestAbort', 'onTimeout']) {
    app.addHook(hook, async ({ url }) => { if (url !== '/batch') heard.push(hook) })
  }
  return { app, heard }
}

const LARGE = Buffer.alloc(32 * 2 ** 20)
/** Older releases of Node say that a response has finished although its last write failed. */
const FINISHES_ANYWAY = await new Promise((resolve) => {
  const socket = new Writable({ write: (_chunk, _encoding, done) => done(new Error('dropped')) }).on('error', () => {})
  const response = new http.ServerResponse(new http.IncomingMessage(socket)).on('finish', () => resolve(true))
  response.assignSocket(socket)
  response.end()
  setImmediate(resolve, false)
})
const ENDINGS = {
  'sends too much at once': ['GET', async () => LARGE, [FINISHES_ANYWAY ? 'onResponse' : 'onRequestAbort']],
  'sends too much to a write': ['POST', async () => LARGE, FINISHES_ANYWAY ? ['onResponse'] : []],
  'streams too much': ['GET', async () => new Readable({ read () { this.push(LARGE) } }), ['onRequestAbort']],
  'stalls in a read': ['GET', (_request, { raw }) => { raw.write('start') }, ['onRequestAbort']],
  'stalls in a write': ['POST', (_request, { raw }) => { raw.write('start') }, []]
}

for (const [ending, [method, handler, expected]] of Object.entries(ENDINGS)) {
  testBoth(t, `a route that ${ending} gets the hooks of a dropped connection`, async (t, dispatch) => {
    const { app, heard } = await createListeningApp(t, { dispatch, maxCallBytes: 1000, timeout: 100 })
    let closed
    app.all('/route', (request, reply) => {
      reply.raw.on('close', closed.fire)
      return handler(request, reply)
    })
    const body = method === 'POST' ? '{}' : undefined
    const hooksAfter = async (act) => {
      closed = signal()
      await act()
      await closed
      await sleep(20)
      return heard.splice(0)
    }
    const url = `${await listen(app)}/route`

    const alone = await hooksAfter(async () => {
      const request = http.request(url, { method, headers: body && { 'content-type': 'application/json' } }).end(body)
      await once(request, 'response')
      request.destroy()
    })
    const batched = await hooksAfter(() => run(app, { a: { method, url: '/route', body: body && {} } }))

    t.strictSame({ alone, batched }, { alone: expected, batched: expected })
  })
}

testBoth(t, 'timeouts of the raw request work as they do alone', async (t, dispatch) => {
  const { app, heard } = await createListeningApp(t, { dispatch }, { handlerTimeout: 50 })
  app.get('/idle', ({ raw }) => { raw.setTimeout(5) })
  app.post('/slow', slow(100))
  const origin = await listen(app)

  await t.rejects(fetch(`${origin}/idle`))
  const alone = await fetch(`${origin}/slow`, { method: 'POST', body: 'x' })
  await until(() => heard.length === 3)
  const heardAlone = heard.splice(0)
  const results = await run(app, { idle: '/idle', slow: { method: 'POST', url: '/slow', body: {} } })
  await until(() => heard.length === 3)

  t.strictSame([alone.status, statuses(results)], [200, { idle: 502, slow: 200 }])
  t.strictSame([heardAlone, heard], Array(2).fill(['onTimeout', 'onRequestAbort', 'onResponse']))
})

testBoth(t, 'a write whose body is unread at the deadline never reaches its handler', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, timeout: 30 })
  const late = signal()
  app.post('/held', { onRequest: async () => { await late } }, async () => 'ran')

  const { a } = await run(app, { a: { method: 'POST', url: '/held', body: {} } })
  await sleep(10)
  late.fire()
  await sleep(20)

  t.strictSame([a.status, app.ran], [504, []])
})

t.test("a global hook may compress the batch's response", async (t) => {
  const app = await createApp(t)
  app.addHook('onSend', async ({ batch }, reply, payload) => {
    if (batch) return payload
    reply.header('content-encoding', 'gzip')
    return gzipSync(payload)
  })

  const { rawPayload } = await app.inject('/batch?foo=/foo')

  t.strictSame(JSON.parse(gunzipSync(rawPayload)).foo.body, { foo: 1 })
})

const STRING_HOOKS = {
  'calls a method of strings': async (_request, _reply, payload) => payload.replace('foo', 'bar'),
  'parses it, with a callback': (_request, _reply, payload, done) => {
    done(null, JSON.stringify(JSON.parse(payload)).replace('foo', 'bar'))
  }
}

for (const [habit, hook] of Object.entries(STRING_HOOKS)) {
  for (const [kind, headers] of [['whole', {}], ['streamed', NDJSON]]) {
    t.test(`an onSend hook that takes the payload for a string and ${habit} cannot fail a ${kind} batch`, async (t) => {
      const app = await createApp(t)
      app.addHook('onSend', hook)

      const responses = [await post(app, { foo: '/foo' }, headers), await post(app, { foo: '/foo' }, headers)]

      for (const response of responses) {
        t.equal(response.statusCode, 200)
        t.match(response.body, /"foo".*"body":\{"bar":1\}/)
      }
      t.strictSame(app.ran, ['foo', 'foo'])
      t.ok(app.logs.filter(({ level }) => level >= 40).length <= 1, 'only the first failure is logged')
    })
  }
}

t.test('an onSend hook that needs a string can still compress the batch', async (t) => {
  const app = await createApp(t)
  app.addHook('onSend', async ({ batch }, reply, payload) => {
    if (batch) return payload
    const compressed = gzipSync(payload.trim())
    reply.header('content-encoding', 'gzip')
    return compressed
  })

  const { rawPayload } = await app.inject('/batch?foo=/foo')

  t.strictSame(JSON.parse(gunzipSync(rawPayload)).foo.body, { foo: 1 })
})

t.test('an onSend hook that fails on any payload, or in routeOptions, still fails the batch', async (t) => {
  const failOnSuccess = async ({ batch }, { statusCode }) => {
    if (!batch && statusCode === 200) throw new TypeError('broken hook')
  }
  const withGlobalHook = await createApp(t)
  withGlobalHook.addHook('onSend', failOnSuccess)
  const withRouteHook = await createApp(t, { routeOptions: { onSend: failOnSuccess } })

  for (const app of [withGlobalHook, withGlobalHook, withRouteHook]) {
    const response = await post(app, { foo: '/foo' })

    t.strictSame([response.statusCode, response.json().message], [500, 'broken hook'])
  }
})

t.test('a hook that copies every body applies to the calls, and leaves the batch readable', async (t) => {
  const app = await createApp(t)
  app.addHook('preValidation', async (request) => { request.body = { ...request.body, tenant: 'acme' } })
  app.post('/notes', async ({ body }) => body)

  const posted = await run(app, { note: { method: 'POST', url: '/notes', body: { text: 'hi' } } })
  const fetched = await app.inject('/batch?foo=/foo')

  t.strictSame(posted.note.body, { text: 'hi', tenant: 'acme' })
  t.equal(fetched.json().foo.status, 200)
})

t.test("a hook that replaces the batch's body with other bytes is obeyed", async (t) => {
  const decode = async (request) => { request.body = Buffer.from(String(request.body), 'hex') }
  const app = await createApp(t, { routeOptions: { preHandler: decode } })

  const results = await run(app, Buffer.from('{"foo":"/foo"}').toString('hex'))

  t.strictSame(results.foo.body, { foo: 1 })
})
