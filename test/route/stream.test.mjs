import assert from 'node:assert/strict'
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { brotliDecompressSync, createGunzip, gunzipSync, inflateSync } from 'node:zlib'
import compress from '@fastify/compress'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import {
  createApp, jsonUrl, parseLines, listen, manyCalls, NDJSON, post, replyUrl, signal, testBoth, until
} from '../helpers/app.mjs'

const MIB = 2 ** 20
const LARGE_BODY = 'x'.repeat(MIB / 2)

async function openHttp1 (t, origin, path) {
  const request = http.get(origin + path, { headers: { ...NDJSON, 'accept-encoding': 'gzip' }, agent: false })
  t.teardown(() => request.destroy())
  const [response] = await once(request, 'response')
  return { stream: response.on('error', () => {}), headers: response.headers }
}

async function openHttp2 (t, origin, path) {
  const session = http2.connect(origin)
  t.teardown(() => session.destroy())
  const stream = session.request({ ':path': path, ...NDJSON, 'accept-encoding': 'gzip' })
  const [headers] = await once(stream, 'response')
  return { stream, headers }
}

const PROTOCOLS = [['HTTP/1.1', {}, openHttp1], ['HTTP/2', { http2: true }, openHttp2]]

/** Opens a stream of 32 MiB, which is far more than the batch may hold or than socket buffers take. */
async function openLarge (t, serverOptions, open, options) {
  const app = await createApp(t, { concurrency: 2, maxBatchBytes: 4 * MIB, ...options }, serverOptions)
  const closed = signal()
  app.addHook('onRequest', async ({ batch }, { raw }) => { if (!batch) raw.on('close', closed.fire) })
  app.get('/large', async () => LARGE_BODY)
  const { stream } = await open(t, await listen(app), `/batch?${new URLSearchParams(manyCalls(64, () => '/large'))}`)
  return { app, stream, closed }
}

/** Reads only the start of each line, because parsing the bodies would take most of the test's time. */
async function readStatuses (stream) {
  const bytes = Buffer.concat(await stream.toArray())
  const statuses = []
  for (let start = 0, end; (end = bytes.indexOf('\n', start)) !== -1; start = end + 1) {
    const status = Number(/"status":(\d+)/.exec(bytes.toString('utf8', start, start + 100))[1])
    assert.ok(status !== 200 || end - start > LARGE_BODY.length, 'a line has its whole body')
    statuses.push(status)
  }
  return statuses
}

for (const [protocol, serverOptions, open] of PROTOCOLS) {
  testBoth(t, `${protocol}: each line arrives when it is ready, also through compress`, async (t, dispatch) => {
    const app = Fastify(serverOptions)
    t.teardown(() => app.close())
    await app.register(compress, { threshold: 0, customTypes: /ndjson/ }).register(batchPlugin, { dispatch })
    const gates = { a: signal(), b: signal(), c: signal() }
    app.get('/gate/:name', ({ params }) => gates[params.name])

    gates.c.fire('third')
    const { stream, headers } = await open(t, await listen(app), '/batch?a=/gate/a&b=/gate/b&c=/gate/c')
    t.hasStrict(headers, {
      'content-type': 'application/x-ndjson',
      'cache-control': 'no-store',
      'x-accel-buffering': 'no'
    })
    t.equal(headers['content-encoding'], 'gzip')
    const lines = []
    const next = { c: 'a', a: 'b' }
    // A gate opens only after the line before it has been read, so a held line would hang the test.
    for await (const line of createInterface({ input: stream.pipe(createGunzip()) })) {
      const { name, body } = JSON.parse(line)
      lines.push(`${name} ${body}`)
      gates[next[name]]?.fire(`after ${name}`)
    }
    t.strictSame(lines, ['c third', 'a after c', 'b after a'])
  })

  testBoth(t, `${protocol}: a slow reader slows the batch and loses nothing`, async (t, dispatch) => {
    const { app, stream } = await openLarge(t, serverOptions, open, { dispatch })
    await sleep(200)
    t.ok(app.ran.length < 32, `only ${app.ran.length} calls ran while nobody read`)
    t.strictSame(await readStatuses(stream), Array(64).fill(200))
  })

  testBoth(t, `${protocol}: the deadline holds while the reader stalls`, async (t, dispatch) => {
    const { app, stream } = await openLarge(t, serverOptions, open, { dispatch, timeout: 200 })
    await sleep(300)
    const started = app.ran.length
    const statuses = await readStatuses(stream)
    t.strictSame([statuses.length, statuses.at(-1), app.ran.length], [64, 503, started])
  })

  testBoth(t, `${protocol}: hanging up in mid-stream aborts the running calls`, async (t, dispatch) => {
    const app = await createApp(t, { dispatch }, serverOptions)
    const aborted = signal()
    app.get('/watch', ({ signal }) => { signal.addEventListener('abort', aborted.fire) })
    const { stream } = await open(t, await listen(app), '/batch?a=/foo&b=/watch')
    stream.destroy()
    t.equal((await aborted).type, 'abort')
  })
}

t.test('a line is a result with its name, and has no line break', async (t) => {
  const app = await createApp(t, { concurrency: 1, envelope: false })
  const response = await post(app, {
    pretty: jsonUrl('{\r\n "é": "a\\nb",\n "n": 12345678901234567890\n}\n'),
    text: replyUrl({ body: 'a\nb' }),
    none: replyUrl({ status: 204 }),
    echo: { url: '/echo/{n}', use: { '{n}': '/pretty/body/n' } },
    failed: { url: '/foo', use: { '/headers/prefer': '/none/body' } }
  }, NDJSON)
  t.strictSame(response.body.split('\n').slice(0, 3), [
    '{"name":"pretty","status":200,"headers":{"content-type":"application/json"},' +
      '"body":{ "é": "a\\nb", "n": 12345678901234567890}}',
    '{"name":"text","status":200,"headers":{},"body":"a\\nb"}',
    '{"name":"none","status":204,"headers":{}}'
  ])
  const [,,, echo, failed] = parseLines(response)
  t.equal(echo.body.url, '/echo/12345678901234567890', 'a body that has been sent can still be referred to')
  t.strictSame(Object.keys(echo.body.headers), ['user-agent', 'host'])
  t.equal(failed.status, 424)
})

t.test('only a client that asks gets lines, and a bad batch is refused before the stream', async (t) => {
  const app = await createApp(t)
  const typeFor = async (accept) => (await post(app, { f: '/foo' }, { accept })).headers['content-type']
  t.equal(await typeFor('application/json;q=0.5, Application/X-NDJSON;q=0.9'), 'application/x-ndjson')
  for (const accept of ['*/*', 'application/x-ndjson; q=0, */*']) t.match(await typeFor(accept), 'application/json')
  t.hasStrict(await post(app, {}, NDJSON), { statusCode: 200, body: '' })
  t.equal((await post(app, { f: 'foo' }, NDJSON)).json().code, 'FST_BATCH_INVALID_CALL')
})

testBoth(t, 'cookies are set until the stream begins, and reported as dropped after', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const response = await post(app, {
    first: replyUrl({ 'set-cookie': 'a=1' }),
    second: { url: replyUrl({ 'set-cookie': 'b=secret' }), dependsOn: ['first'] },
    third: { url: '/echo', dependsOn: ['second'] }
  }, NDJSON)
  const lines = parseLines(response)
  t.strictSame(response.headers['set-cookie'], ['a=1'])
  t.strictSame(lines.map(({ cookiesDropped }) => cookiesDropped), [undefined, true, undefined])
  t.equal(lines[2].body.headers.cookie, 'a=1; b=secret')
  await until(() => app.logs.some(({ level, batchCall }) => level === 40 && batchCall === 'second'))
})

testBoth(t, 'the limits hold in a stream', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, maxCallBytes: 5, timeout: 100 })
  const lines = parseLines(await post(app, { hang: '/hang', large: '/foo' }, NDJSON))
  t.strictSame(lines.map(({ name, status }) => `${name} ${status}`), ['large 502', 'hang 504'])
})

t.test('a stream is compressed as the app would compress a batch, with its default types', async (t) => {
  const app = Fastify()
  await app.register(compress).register(batchPlugin)
  app.get('/long', async () => 'x'.repeat(2000))
  const decoders = { gzip: gunzipSync, deflate: inflateSync, br: brotliDecompressSync, identity: (bytes) => bytes }

  for (const [coding, decode] of Object.entries(decoders)) {
    const response = await post(app, { a: '/long', b: '/long' }, { ...NDJSON, 'accept-encoding': coding })

    t.equal(response.headers['content-encoding'] ?? 'identity', coding)
    t.strictSame(parseLines({ body: decode(response.rawPayload) }).map(({ body }) => body.length), [2000, 2000])
  }
})

t.test('a fan-out is one line, with its items or rows', async (t) => {
  const app = await createApp(t, { concurrency: 1 })
  const each = '/list/body'
  const batch = { list: jsonUrl([1, 2]), items: { each, url: '/foo' }, rows: { each, calls: { a: '/foo' } } }

  const [list, items, rows, ...more] = parseLines(await post(app, batch, NDJSON))

  t.strictSame([list.name, items.results.length, rows.rows.length, more], ['list', 2, 2, []])
})

t.test('idle readers', async (t) => {
  // Each of these tests only waits for a second, so they run side by side.
  t.jobs = 3

  for (const [protocol, serverOptions, open] of PROTOCOLS) {
    t.test(`${protocol}: a reader that never reads is dropped`, async (t) => {
      const { app, closed } = await openLarge(t, serverOptions, open, { timeout: 100 })

      await closed

      t.ok(app.ran.length < 64)
    })
  }

  t.test('a reader that has taken all there is may wait as long as the calls do', async (t) => {
    const app = await createApp(t, { timeout: 1000 })

    const response = await fetch(`${await listen(app)}/batch?foo=/foo&hang=/hang`, { headers: NDJSON })

    t.strictSame(parseLines({ body: await response.text() }).map(({ status }) => status), [200, 504])
  })
})
