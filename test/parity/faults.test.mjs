import { createHook } from 'node:async_hooks'
import { once } from 'node:events'
import http from 'node:http'
import { PassThrough, Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import zlib from 'node:zlib'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import {
  createApp, listen, manyCalls, post, replyUrl, run, signal, statuses, testBoth, until
} from '../helpers/app.mjs'

const summarise = ({ status, body }) => `${status} ${body?.code ?? body}`

const PLUGIN_FILE = /[\\/]dist[\\/](?:batch|dispatch|route)[\\/]/

/** Returns the file that is creating a timer. It reads the raw call sites, because source maps make `stack` slow. */
function findTimerCreator () {
  const { prepareStackTrace } = Error
  Error.prepareStackTrace = (_error, sites) => sites.map((site) => site.getFileName())
  const files = new Error().stack
  Error.prepareStackTrace = prepareStackTrace
  // The first two frames are this function and the async hook.
  return files.slice(2).find((file) => !file?.startsWith('node:'))
}

/** Lists what a call leaves behind: timers that the plugin set, and sockets or responses that never closed. */
function watchForLeaks (app) {
  const timers = []
  const open = new Set()
  const hook = createHook({
    init (_id, type, _trigger, timer) {
      if (type === 'Timeout' && PLUGIN_FILE.test(findTimerCreator())) timers.push(timer)
    }
  }).enable()
  app.addHook('onRequest', async ({ batch, socket }, { raw }) => {
    for (const emitter of batch ? [socket, raw] : []) open.add(emitter.once('close', () => open.delete(emitter)))
  })
  return async () => {
    await nextTurn()
    hook.disable()
    return { sawTimers: timers.length > 0, timers: timers.filter((timer) => !timer._destroyed).length, open: open.size }
  }
}

/** Runs a faulty handler beside a sound call. `track` takes a stream that must end up destroyed. */
function testFault (name, expected, handler, options) {
  testBoth(t, name, async (t, dispatch) => {
    const timeout = expected.startsWith('504') ? 150 : 20_000
    const app = Fastify({ logger: { stream: { write () {} } } })
    t.teardown(() => app.close())
    await app.register(batchPlugin, { dispatch, timeout, maxCallBytes: 100_000, ...options })
    app.get('/foo', async () => ({ foo: 1 }))
    const leaks = watchForLeaks(app)
    const streams = []
    app.get('/fault', (request, reply) => handler(request, reply, (stream) => streams.push(stream) && stream))
    const { ok, fault, ...others } = await run(app, { ok: '/foo', fault: '/fault' })
    t.strictSame([summarise(fault), ok.body, others], [expected, { foo: 1 }, {}])
    t.strictSame(await leaks(), { sawTimers: true, timers: 0, open: 0 })
    t.ok(streams.every((stream) => stream.destroyed), 'its streams are destroyed')
  })
}

const BROKEN = '502 FST_BATCH_RESPONSE_BROKEN'
const TOO_LARGE = '502 FST_BATCH_RESPONSE_TOO_LARGE'
const TIMEOUT = '504 FST_BATCH_TIMEOUT'

const createEndlessStream = (chunk) => new Readable({ read () { this.push(chunk) } })

function createStalledStream () {
  const stream = new PassThrough()
  stream.write('start')
  return stream
}

const sendEncoded = (coding, bytes, status = 200) => async (_request, reply) =>
  reply.code(status).type('text/plain').header('content-encoding', coding).send(bytes)
const writeToSocket = (...chunks) => (request, reply) => {
  reply.hijack()
  for (const chunk of chunks) chunk === null ? request.socket.end() : request.socket.write(chunk)
}

testFault('throws', '500 OOPS', () => { throw Object.assign(new Error('oops'), { code: 'OOPS' }) })
testFault('hangs', TIMEOUT, () => {})
testFault('hijacks and never answers', TIMEOUT, (_request, reply) => { reply.hijack() })
testFault('sends twice', '200 first', (_request, reply) => { reply.send('first').send('second') })
testFault('writes after the end', '200 first', (_request, { raw }) => {
  raw.end('first')
  raw.write('more')
  raw.end('second')
})
testFault('writes what is not bytes', '500 ERR_INVALID_ARG_TYPE', (_request, { raw }) => { raw.write(7) })
testFault('sets an invalid header', '500 ERR_INVALID_CHAR', (_request, { raw }) => { raw.setHeader('x-a', 'a\r\nb') })
testFault('ends with an interim status', BROKEN, (_request, reply) => { reply.code(102).send() })
testFault('destroys its response', BROKEN, (_request, { raw }) => { raw.destroy(new Error('gone')) })
testFault('destroys its request', BROKEN, ({ raw }) => { raw.destroy(new Error('gone')) })
testFault('destroys its socket', BROKEN, ({ socket }) => { socket.destroy(new Error('gone')) })
testFault('destroys its socket after answering', '200 whole', ({ socket }, { raw }) => {
  raw.end('whole')
  socket.destroy()
})
testFault('a stream breaks before it starts', '500 EARLY', async (_request, _reply, track) =>
  track(new Readable({ read () { this.destroy(Object.assign(new Error('early'), { code: 'EARLY' })) } })))
testFault('a stream breaks midway', BROKEN, async (_request, _reply, track) => {
  const stream = track(createStalledStream())
  setTimeout(() => stream.destroy(new Error('midway')), 10)
  return stream
})
testFault('a stream never ends', TIMEOUT, async (_request, _reply, track) => track(createStalledStream()))
testFault('a fast stream never ends', TOO_LARGE, async (_request, _reply, track) =>
  track(createEndlessStream('x'.repeat(1000))))
testFault(
  'a fast stream of single bytes cannot starve the deadline',
  TIMEOUT,
  async (_request, _reply, track) => track(createEndlessStream('x')),
  { maxCallBytes: 2 ** 30, maxBatchBytes: 2 ** 30 }
)
testFault('a stream falls short of its length', BROKEN, async (_request, reply) =>
  reply.header('content-length', 10).send(Readable.from(['short']))
)
testFault('a stream runs past its length', '200 lo', async (_request, reply) =>
  reply.header('content-length', 2).send(Readable.from(['long', 'er']))
)
testFault('a body is too large', TOO_LARGE, async () => 'x'.repeat(100_001))
testFault('a writer reuses its buffer', '200 aabb', (_request, { raw }) => {
  const buffer = Buffer.from('aa')
  raw.write(buffer, () => raw.end(buffer.fill('b')))
})
testFault('two streams are piped in turn', `200 ${'a'.repeat(256)}${'b'.repeat(600)}`, (_request, { raw }) => {
  pipeline(Readable.from([...'a'.repeat(256)]), raw, { end: false })
    .then(nextTurn)
    .then(() => Readable.from([...'b'.repeat(600)]).pipe(raw))
})

testFault('compresses with gzip regardless', '200 text', sendEncoded('GZIP', zlib.gzipSync('text')))
testFault(
  'compresses twice',
  '200 text',
  sendEncoded('deflate, identity, br', zlib.brotliCompressSync(zlib.deflateSync('text')))
)
testFault('compresses in an unknown way', '200 dGV4dA==', sendEncoded('rot13', 'text'))
testFault('sends a range of a compressed body', '206 H4s=',
  sendEncoded('gzip', zlib.gzipSync('text').subarray(0, 2), 206))
testFault('compresses nothing', '200 undefined', sendEncoded('gzip', ''))
testFault('a compressed body is corrupt', BROKEN, sendEncoded('gzip', zlib.gzipSync('text').subarray(0, 15)))
testFault(
  'a compressed body expands past the limit',
  TOO_LARGE,
  sendEncoded('gzip', zlib.gzipSync(Buffer.alloc(5_000_000)))
)
testFault(
  'a body that is compressed twice expands past the limit halfway',
  TOO_LARGE,
  sendEncoded('br, gzip', zlib.gzipSync(Buffer.alloc(200_000)))
)

testFault(
  'answers on the socket, with a length',
  '201 raw',
  writeToSocket('HTTP/1.1 201 Created\r\ncontent-le', 'ngth: 3\r\n\r\nr', Buffer.from('aw and more'))
)
testFault(
  'answers on the socket, in chunks',
  '200 abc',
  writeToSocket(
    'HTTP/1.1 100 Continue\n\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1;x\r\na\r\n2\r\nbc\r\n0\r\n\r\n'
  )
)
testFault('answers on the socket, until it closes', '200 to the end', ({ socket }) => {
  socket.write('HTTP/1.0 200 OK\r\ncontent-length: many\r\n\r\nto the', () => socket.end(' end'))
})
testFault('closes the socket too early', BROKEN, writeToSocket('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nraw', null))
for (const garbage of [
  'hello\r\n',
  'x'.repeat(20_000),
  'HTTP/1.1 200 OK\r\nno colon\r\n',
  ...['zz\r\n', '1\r\nab\r\n'].map((chunks) => `HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n${chunks}`)
]) {
  testFault(`writes ${JSON.stringify(garbage.slice(-10))} to the socket`, BROKEN, writeToSocket(garbage))
}
testFault('its socket times out', BROKEN, ({ socket }) => {
  socket.setNoDelay().setKeepAlive().unref().ref().resume().setTimeout(5)
})
testFault('handles the timeout of its socket', '200 late', ({ socket }, reply) => {
  reply.raw.on('timeout', () => {}).socket.setNoDelay().setKeepAlive().setTimeout(0)
  socket.setTimeout(5, () => reply.send('late'))
})
testFault('leaves a long socket timeout', '200 ok', async ({ socket }) => socket.setTimeout(60_000) && 'ok')

testBoth(t, 'the deadline aborts and skips calls, and late answers are harmless', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, timeout: 100, concurrency: 2 })
  const events = []
  const late = []
  app.all(
    '/late',
    {
      onRequestAbort: async ({ method }) => {
        events.push(`${method} hook`)
      }
    },
    (request, reply) => {
      if (request.method === 'GET') request.signal.addEventListener('abort', () => events.push('signal'))
      reply.raw.on('close', () => events.push(`${request.method} close`))
      late.push(reply)
    }
  )
  const results = await run(app, {
    ok: '/foo',
    get: '/late',
    post: { method: 'POST', url: '/late', body: {} },
    waiting: '/foo',
    child: { url: '/foo', dependsOn: ['get'] }
  })
  t.strictSame(statuses(results), { ok: 200, get: 504, post: 504, waiting: 503, child: 503 })
  t.equal(results.waiting.body.code, 'FST_BATCH_NOT_STARTED')
  await until(() => ['GET hook', 'signal', 'GET close', 'POST close'].every((event) => events.includes(event)))

  const stream = createEndlessStream('x')
  late[0].send(stream)
  late[1].send('late').raw.end('and again')
  await until(() => stream.destroyed)
  t.strictSame(app.ran, ['ok', 'get', 'post'])
})

testBoth(t, 'handlers that never wait cannot outrun the deadline', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, timeout: 50, concurrency: 1 })
  app.get('/busy', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60))
  t.equal((await run(app, { a: '/busy', b: '/busy' })).b.status, 503)
})

testBoth(t, 'a call past the batch limit fails, keeps cookies and frees its bytes', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, concurrency: 1, maxCallBytes: 10, maxBatchBytes: 15 })
  app.get('/drip', async (_request, reply) =>
    reply.header('set-cookie', 'kept=1').send(Readable.from(['1234', '5678']))
  )
  const response = await post(app, {
    a: replyUrl({ body: '0123456789' }),
    b: '/drip',
    c: replyUrl({ body: '12345' })
  })
  t.strictSame(statuses(response.json()), { a: 200, b: 502, c: 200 })
  t.match(response.json().b.body.message, '"maxBatchBytes" (15 bytes)')
  t.strictSame(response.headers['set-cookie'], ['kept=1'])
})

testBoth(t, 'a caller who hangs up stops the batch', async (t, dispatch) => {
  for (const when of ['/open', '/batch']) {
    const app = await createApp(t, { dispatch, concurrency: 1 })
    const leaks = watchForLeaks(app)
    const reached = signal()
    const stream = createStalledStream()
    app.get('/open', async () => stream)
    app.addHook('preHandler', async ({ url, socket }) => {
      if (url === when) reached.fire()
      if (url === '/batch' && when === url) await once(socket, 'close')
    })
    const answered = signal()
    app.addHook('onSend', async ({ url }) => { if (url === '/batch') answered.fire() })

    const request = http.request(`${await listen(app)}/batch`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' }
    })
    request.on('error', () => {}).end(JSON.stringify({ open: '/open', write: { method: 'POST', url: '/echo' } }))
    await reached
    request.destroy()
    await answered
    t.strictSame(await leaks(), { sawTimers: true, timers: 0, open: 0 })
    t.strictSame([app.ran, stream.destroyed], when === '/open' ? [['open'], true] : [[], false])
  }
})

testBoth(t, 'close() lets running calls finish, and starts no more', async (t, dispatch) => {
  for (const slowPreClose of [false, true]) {
    const app = Fastify()
    const answered = signal()
    if (slowPreClose) app.addHook('preClose', async () => { await answered })
    app.register(batchPlugin, { dispatch, concurrency: 1 })
    let closed
    app.get('/close', async () => {
      closed = app.close()
      await sleep(20)
      return 'finished'
    })
    app.get('/never', async () => t.fail('started while closing'))
    const response = await fetch(`${await listen(app)}/batch?a=/close&b=/never`, { headers: { connection: 'close' } })
    const { a, b } = await response.json()
    answered.fire()
    await closed
    t.strictSame([a.body, b.status], ['finished', 503])
    if (!slowPreClose) t.equal(b.body.code, 'FST_BATCH_CLOSING')
  }
})

testBoth(t, 'an allow that throws or outlasts the deadline never starts its call', async (t, dispatch) => {
  const late = signal()
  const answers = {
    throws: () => {
      throw new Error('private')
    },
    rejects: () => Promise.reject(new Error('private')),
    late: () => late,
    lateNo: async () => !(await late),
    ok: () => true
  }
  const app = await createApp(t, { dispatch, timeout: 100, allow: ({ name }) => answers[name]() })
  const response = await post(app, Object.fromEntries(Object.keys(answers).map((name) => [name, '/foo'])))
  late.fire(true)
  await nextTurn()
  t.strictSame(
    [statuses(response.json()), app.ran],
    [{ throws: 403, rejects: 403, late: 503, lateNo: 503, ok: 200 }, ['ok']]
  )
  t.notMatch(response.body, 'private')
  t.strictSame(
    app.logs.filter(({ err }) => err?.message === 'private').map(({ batchCall }) => batchCall),
    ['throws', 'rejects']
  )
})

testBoth(t, 'a throw outside the hooks does not end the process', async (t, dispatch) => {
  const app = await createApp(t, { dispatch }, { rewriteUrl: ({ url }) => decodeURI(url) })
  const { bad, ok } = await run(app, { bad: '/%', ok: '/foo' })
  t.strictSame([summarise(bad), ok.status], [BROKEN, 200])
})

testBoth(t, 'a request that is destroyed before the first hook gets no response', async (t, dispatch) => {
  function rewriteUrl (req) {
    if (req.url === '/blocked') req.destroy()
    return req.url
  }
  const app = await createApp(t, { dispatch }, { rewriteUrl })
  app.get('/blocked', (_request, reply) => { reply.send('secret') })
  const origin = await listen(app)

  const { blocked } = await run(app, { blocked: '/blocked' })

  await t.rejects(fetch(`${origin}/blocked`))
  t.equal(summarise(blocked), BROKEN)
})

testBoth(t, 'a call that is still being routed at the deadline does not run later', async (t, dispatch) => {
  const routed = signal()
  const slow = {
    name: 'slow',
    storage: () => ({ get () { return this.route }, set (_value, route) { this.route = route } }),
    deriveConstraint: ({ url }, _context, done) =>
      url === '/batch' ? done(null, 'yes') : routed.then(() => done(null, 'yes'))
  }
  const app = await createApp(t, { dispatch, timeout: 50 }, { routerOptions: { constraints: { slow } } })
  app.get('/routed', { constraints: { slow: 'yes' } }, async () => 'ran')
  t.equal(summarise((await run(app, { a: '/routed' })).a), TIMEOUT)
  await nextTurn()
  routed.fire()
  await nextTurn()
  t.strictSame(app.ran, [])
})

testBoth(t, "a call cannot write to or close the caller's socket", async (t, dispatch) => {
  const app = await createApp(t, { dispatch, timeout: 200 })
  const sockets = { req: (request) => request.raw.socket, res: (_request, reply) => reply.raw.socket }
  app.get('/meddle/:side/:verb', (request, reply) => {
    sockets[request.params.side](request, reply)[request.params.verb]('HTTP/1.1 200 OK\r\nx-forged: 1\r\n')
  })
  const connections = []
  app.server.on('connection', (socket) => connections.push(socket))
  const calls = manyCalls(
    6,
    (index) => `/meddle/${index % 2 ? 'req' : 'res'}/${['write', 'end', 'destroy'][index % 3]}`
  )
  const response = await fetch(`${await listen(app)}/batch?${new URLSearchParams(calls)}`)
  t.equal(response.headers.get('x-forged'), null)
  t.strictSame(Object.values(statuses(await response.json())), [504, 502, 502, 504, 502, 502])
  t.strictSame(connections.map(({ destroyed, writable }) => writable && !destroyed), [true])
})

testBoth(t, 'a call that ends well closes without having been aborted', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const closed = signal()
  app.get('/watched', async ({ raw }, reply) => {
    raw.on('close', () => closed.fire({ aborted: raw.aborted, finished: reply.raw.writableFinished }))
    return raw.rawHeaders
  })
  t.strictSame((await run(app, { a: '/watched' }, { 'user-agent': undefined })).a.body, ['host', 'localhost:80'])
  t.strictSame(await closed, { aborted: false, finished: true })
})

testBoth(t, 'a call has headersDistinct', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.get('/distinct', async ({ raw }) => raw.headersDistinct.host)
  t.strictSame((await run(app, { a: '/distinct' })).a.body, ['localhost:80'])
})
