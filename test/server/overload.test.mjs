import { once } from 'node:events'
import http from 'node:http'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import {
  assertRefused, createApp, listen, manyCalls, NDJSON, post, run, statuses, testBoth, until
} from '../helpers/app.mjs'

// The tests of slow readers spend most of their time waiting.
t.jobs = 3

const MIB = 2 ** 20
/** This is a JSON string of exactly one MiB. A batch passes JSON on as it is, which is cheaper than escaping text. */
const BODY = Buffer.from(JSON.stringify('x'.repeat(MIB - 2)))
const largeBatch = (calls) => `/batch?${new URLSearchParams(manyCalls(calls, () => '/large'))}`

/** `app.sent` counts the batches whose response has begun, and `app.closed` those whose connection has closed. */
async function setUp (t, options) {
  const app = Object.assign(await createApp(t, options), { sent: 0, closed: 0 })
  app.get('/large', async (_request, reply) => reply.type('application/json').send(BODY))
  app.addHook('onSend', async ({ batch }) => { if (!batch) app.sent++ })
  app.server.on('connection', (socket) => socket.on('close', () => app.closed++))
  return Object.assign(app, { origin: await listen(app) })
}

async function open (t, url, headers) {
  const request = http.get(url, { agent: false, headers })
  t.teardown(() => request.destroy())
  const [response] = await once(request, 'response')
  return response.on('error', () => {})
}

/** Counts the calls that succeed in a large batch, without parsing their bodies. */
async function countOk (app, calls) {
  const { body } = await app.inject(largeBatch(calls))
  return body.split('"status":200,').length - 1
}

testBoth(t, 'unread responses count towards maxServerBytes; small batches go on', async (t, dispatch) => {
  const app = await setUp(t, { dispatch, maxServerBytes: 30 * MIB })
  const stalled = await open(t, app.origin + largeBatch(28))

  const { c0, c9 } = (await app.inject(largeBatch(10))).json()
  const small = await run(
    app,
    manyCalls(50, () => '/foo')
  )
  stalled.destroy()
  await until(() => app.closed === 1)

  t.equal(c0.status, 200)
  t.match(c9, { status: 502, body: { code: 'FST_BATCH_RESPONSE_TOO_LARGE', message: '"maxServerBytes"' } })
  t.strictSame(Object.values(statuses(small)), Array(50).fill(200))
  t.equal(await countOk(app, 32), 31, 'all bytes are back, and the first MiB is exempt')
})

t.test('a pipelined batch whose connection drops gives its bytes back', async (t) => {
  const app = await setUp(t, { maxServerBytes: 9 * MIB })
  const socket = connect(new URL(app.origin).port, '127.0.0.1')
  socket.write(['/hang', largeBatch(10)].map((path) => `GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`).join(''))
  await until(() => app.sent === 1)

  const whileHeld = await countOk(app, 10)
  socket.destroy()
  await until(() => app.closed === 1)

  t.strictSame([whileHeld, await countOk(app, 10)], [1, 10])
})

for (const [kind, headers] of [['whole', {}], ['streamed', NDJSON]]) {
  t.test(`of a ${kind} batch, a reader that takes nothing is dropped, and a slow one is not`, async (t) => {
    const app = await setUp(t, { timeout: 1000 })
    await open(t, app.origin + largeBatch(30), headers)
    const slow = await open(t, app.origin + largeBatch(30), headers)

    let received = 0
    for await (const chunk of slow) {
      if ((received + chunk.length) >> 20 > received >> 20) await sleep(70)
      received += chunk.length
    }

    t.ok(slow.complete, 'the slow reader got the whole response')
    await until(() => app.closed === 2)
  })
}

t.test('a Facebook token that no URL can hold is refused at once', async (t) => {
  const app = await createApp(t, { format: 'facebook' })
  const batch = Array(100).fill({ relative_url: 'foo' })

  assertRefused(
    t,
    app,
    await post(app, { access_token: 'x'.repeat(1_000_000), batch }),
    400,
    'MALFORMED',
    /"access_token" is longer/
  )
})
