// A call's outcome must not depend on what shares its tick, and no write may run twice.

import { createBatchFetch } from 'fastify-batch/client'
import t from 'tap'
import { BATCH, setUp, awaitStatuses, WRITE } from './server.mjs'
import { describeOutcome } from './table.mjs'

const READ_ALONE = 'GET /text'
const WRITE_ALONE = 'POST /saw'

const onBatch = (name, hook) => (app) => app.addHook(name, async (request, reply) => {
  if (request.url === '/batch') await hook(request, reply)
})
const readAndWrite = (send) => [send('/text'), send('/saw', WRITE)]

const FAILURES = {
  'the connection breaks after the calls ran': {
    routes: onBatch('onSend', ({ socket }) => socket.destroy()),
    expected: { statuses: [200, 'TypeError'], requests: [READ_ALONE, BATCH], writes: 1 }
  },
  'a 502 after the calls ran': {
    routes: onBatch('onSend', (_request, reply) => { reply.code(502) }),
    expected: { statuses: [200, 502], requests: [READ_ALONE, BATCH], writes: 1 }
  },
  'a 503': {
    routes: onBatch('onRequest', (_request, reply) => reply.code(503).send()),
    expected: { statuses: [503, 503], requests: [BATCH], writes: 0 }
  },
  'a CSRF check on the batch': {
    routes: onBatch('onRequest', (_request, reply) => reply.code(403).send()),
    expected: { statuses: [200, 403], requests: [READ_ALONE, BATCH], writes: 0 }
  },
  'a redirect': {
    routes: onBatch('onRequest', (_request, reply) => reply.redirect('/text')),
    expected: { statuses: [200, 200], requests: [READ_ALONE, READ_ALONE, BATCH], writes: 0 }
  },
  'a page in place of the results': {
    routes: onBatch('onRequest', (_request, reply) => reply.send('<style>{a:"b}</style>')),
    expected: { statuses: [200, 'TypeError'], requests: [READ_ALONE, BATCH], writes: 0 }
  },
  'too many calls': {
    options: { maxCalls: 1 },
    expected: { statuses: [200, 200], requests: [READ_ALONE, BATCH, WRITE_ALONE], writes: 1 }
  },
  'calls that are not allowed in a batch': {
    options: { allow: () => false },
    expected: { statuses: [200, 200], requests: [READ_ALONE, BATCH, WRITE_ALONE], writes: 1 }
  },
  'responses that are too large': {
    options: { maxCallBytes: 1 },
    expected: { statuses: [200, 502], requests: [READ_ALONE, BATCH], writes: 1 }
  }
}

for (const [title, { options, routes, expected }] of Object.entries(FAILURES)) {
  t.test(`a read and a write, and ${title}`, async (t) => {
    const { app, batchFetch } = await setUp(t, {}, options, routes)

    const statuses = await awaitStatuses(readAndWrite(batchFetch))

    t.strictSame({ statuses, requests: app.requests.sort(), writes: app.writes.length }, expected)
  })
}

t.test('a rate limit on the batch reaches each call, and nothing is sent again', async (t) => {
  const limit = (_request, reply) => reply.code(429).header('retry-after', 5).send('slow down')
  const { app, batchFetch } = await setUp(t, {}, {}, onBatch('onRequest', limit))

  const responses = await Promise.all(readAndWrite(batchFetch))

  for (const response of responses) {
    t.strictSame([response.status, response.headers.get('retry-after'), await response.text()], [429, '5', 'slow down'])
  }
  t.strictSame([app.requests, app.writes], [[BATCH], []])
})

t.test('a write that an expired login redirects says so, as it does alone', async (t) => {
  const expired = (app) => app.addHook('onRequest', async ({ method }, reply) => {
    if (method === 'POST') await reply.redirect('/text')
  })
  const { app, batchFetch } = await setUp(t, {}, {}, expired)

  const [write] = await Promise.all([batchFetch('/saw', WRITE), batchFetch('/saw', WRITE)].map(describeOutcome))

  t.hasStrict(write, { redirected: true, url: `${app.origin}/text` })
  t.strictSame(write, await describeOutcome(fetch(`${app.origin}/saw`, WRITE)))
})

t.test('a write whose response breaks off rejects, and is not sent again', async (t) => {
  const breaking = (app) => app.post('/break', (_request, reply) => { reply.raw.destroy() })
  const { app, batchFetch } = await setUp(t, {}, {}, breaking)

  const statuses = await awaitStatuses([batchFetch('/text'), batchFetch('/break', WRITE)])

  t.strictSame([statuses, app.requests], [[200, 'TypeError'], [BATCH]])
})

t.test("a route that answers with the plugin's words is no proof that it did not run", async (t) => {
  const body = { statusCode: 403, code: 'FST_BATCH_FORBIDDEN' }
  const passingOn = (app) => app.post('/relay', async (_request, reply) => reply.code(403).send(body))
  const { app, batchFetch } = await setUp(t, {}, {}, passingOn)

  const statuses = await awaitStatuses([batchFetch('/text'), batchFetch('/relay', WRITE)])

  t.strictSame([statuses, app.requests], [[200, 403], [BATCH]])
})

t.test('nor are results under a status that a hook has changed', async (t) => {
  const { app, batchFetch } = await setUp(t, {}, {}, (app) => {
    app.get('/words', async () => ['FST_BATCH_MALFORMED'])
    onBatch('onSend', (_request, reply) => { reply.code(400) })(app)
  })

  await awaitStatuses([batchFetch('/words'), batchFetch('/saw', WRITE)])

  t.equal(app.writes.length, 1)
})

t.test("the client learns the server's maxCalls, and keeps to it from then on", async (t) => {
  const { app, batchFetch } = await setUp(t, {}, { maxCalls: 20 })
  const tick = () => awaitStatuses(Array.from({ length: 26 }, (_, n) => batchFetch(`/saw?${n}`, n === 0 ? WRITE : {})))

  t.strictSame(await tick(), Array(26).fill(200))
  app.requests.length = 0
  t.strictSame(await tick(), Array(26).fill(200))

  t.strictSame([app.requests, app.writes.length], [[BATCH, BATCH], 2])
})

t.test("the client learns the server's body limit", async (t) => {
  const { app, batchFetch } = await setUp(t, {}, { routeOptions: { bodyLimit: 1000 } })
  const write = { method: 'POST', body: 'x'.repeat(240) }
  const tick = () => awaitStatuses([1, 2, 3, 4].map(() => batchFetch('/saw', write)))

  await tick()
  app.requests.length = 0
  const statuses = await tick()

  t.strictSame([statuses, app.requests, app.writes.length], [[200, 200, 200, 200], [BATCH, BATCH], 8])
})

t.test('a header that the server does not take from a call moves to the batch', async (t) => {
  const { app, batchFetch } = await setUp(t, { callHeaders: ['x-note'] })
  const tick = () => awaitStatuses([1, 2].map(() => batchFetch('/saw', { ...WRITE, headers: { 'x-note': 'n' } })))

  const statuses = [...await tick(), ...await tick()]

  t.strictSame([statuses, app.requests], [[200, 200, 200, 200], [BATCH, WRITE_ALONE, WRITE_ALONE, BATCH]])
})

t.test('a neighbour with an unknown method or a huge header goes alone', async (t) => {
  const { app, alone, batchFetch } = await setUp(t)
  const huge = { headers: { 'if-match': 'x'.repeat(17_000) } }

  const statuses = await awaitStatuses([
    ...readAndWrite(batchFetch), batchFetch('/saw', { method: 'BREW' }), batchFetch('/saw', huge)
  ])

  t.strictSame([statuses, alone, app.requests], [[200, 200, 400, 431], ['method', 'header'], [BATCH]])
})

t.test('a batch route that turns batches away is left alone for 30 seconds', async (t) => {
  const { app, alone, batchFetch } = await setUp(t, {}, { url: '/elsewhere' })
  const batchesInTick = async () => {
    t.strictSame(await awaitStatuses([batchFetch('/text'), batchFetch('/json')]), [200, 200])
    return app.requests.splice(0).filter((request) => request === BATCH).length
  }
  const later = Date.now() + 60_000

  const batches = [await batchesInTick(), await batchesInTick()]
  t.intercept(Date, 'now', { value: () => later })
  batches.push(await batchesInTick())

  t.strictSame(batches, [1, 0, 1])
  t.strictSame(alone, ['failed', 'failed', 'refused', 'refused', 'failed', 'failed'])
})

t.test('a write without a result rejects', async (t) => {
  const results = '{"stray":{"status":200,"headers":{}},"0":{"foo":1},"1":{"status":200}}'
  const batchFetch = createBatchFetch({ url: 'http://127.0.0.1/batch', fetch: async () => new Response(results) })

  await Promise.all(['/a', '/b'].map((url) => t.rejects(batchFetch(url, WRITE), {
    name: 'TypeError',
    message: `has no result for POST http://127.0.0.1${url}`
  })))
})
