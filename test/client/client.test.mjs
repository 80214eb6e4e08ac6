import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import { createBatchFetch } from 'fastify-batch/client'
import ky from 'ky'
import createOpenApiClient from 'openapi-fetch'
import t from 'tap'
import { signal } from '../helpers/app.mjs'
import { bundleSize } from '../helpers/bundle.mjs'
import { BATCH, createServer, awaitJson, setUp, awaitStatuses, WRITE } from './server.mjs'
import { describeOutcome, requests } from './table.mjs'

for (const stream of [false, true]) {
  t.test(`the same results as plain fetch (stream: ${stream})`, async (t) => {
    const { app, batchFetch } = await setUp(t, { stream })
    // A batch that holds a write is not streamed.
    const table = () => requests().filter(([,, init]) => !stream || (init?.method ?? 'HEAD') === 'HEAD')
    const batched = await Promise.all(table().map(([, url, init]) => describeOutcome(batchFetch(url, init))))
    t.strictSame(
      app.requests.filter((request) => !/ \/(?:saw|text|loop|redirect\/302\?to=\.\.\/text)$/.test(request)),
      [BATCH],
      'one batch, and the redirects'
    )
    for (const [index, [status, url, init]] of table().entries()) {
      t.strictSame(
        batched[index],
        { ...(await describeOutcome(fetch(app.origin + url, init))), status },
        `${init?.method ?? 'GET'} ${url}`
      )
    }
  })
}

t.test('calls of one tick travel together, split at maxCalls and by size, and a lone call goes plain', async (t) => {
  const { app, batchFetch } = await setUp(t, { maxCalls: 2 })
  const seen = await awaitJson([0, 1, 2, 3, 4].map((n) => batchFetch(`/saw?n=${n}`)))
  t.strictSame(seen.map(({ url }) => url.at(-1)), [...'01234'])
  t.strictSame(app.requests.splice(0).sort(), ['GET /saw?n=4', BATCH, BATCH])

  const large = { method: 'POST', body: 'x'.repeat(600_000) }
  t.strictSame(await awaitStatuses([batchFetch('/saw', large), batchFetch('/saw', large)]), [200, 200])
  t.strictSame(app.requests.splice(0), ['POST /saw', 'POST /saw'])

  const medium = { method: 'POST', body: 'é'.repeat(75_000) }
  const sizes = (await awaitJson([1, 2].map(() => batchFetch('/saw', medium)))).map(({ body }) => body.length)
  t.strictSame([sizes, app.requests], [[150_000, 150_000], [BATCH]])
})

t.test('wait gathers later calls', async (t) => {
  const { app, batchFetch } = await setUp(t, { wait: 200 })
  const [first, pretty] = await Promise.all([
    batchFetch('/text'),
    sleep(5).then(() => batchFetch(new URL('/pretty', app.origin)))
  ])
  t.strictSame([first.status, await pretty.text(), app.requests], [200, ' [\n1 ]\n', [BATCH]])
})

t.test('identical GETs are sent once, and identical writes each time', async (t) => {
  let reads = 0
  const { app, batchFetch } = await setUp(t, {}, {}, (app) => app.get('/count', async () => ++reads))
  const [a, b] = await awaitJson([
    batchFetch('/count'),
    batchFetch('/count'),
    batchFetch('/saw', WRITE),
    batchFetch('/saw', WRITE)
  ])
  t.strictSame([a, b, reads, app.writes.length, app.requests], [1, 1, 1, 2, [BATCH]])
})

t.test('calls share a batch only if their credentials and batch-level headers agree', async (t) => {
  const { app, batchFetch } = await setUp(t)
  const inits = [
    { headers: { authorization: 'ann' } },
    { headers: { authorization: 'bob' } },
    { credentials: 'omit' },
    {}
  ]
  const seen = await awaitJson(inits.flatMap((init) => [batchFetch('/saw?1', init), batchFetch('/saw?2', init)]))
  t.strictSame(
    seen.map(({ authorization }) => authorization),
    ['ann', 'ann', 'bob', 'bob', ...Array(4).fill(undefined)]
  )
  t.strictSame(app.requests, Array(4).fill(BATCH))
})

t.test('what a batch cannot carry goes as a plain fetch', async (t) => {
  const { app, batchFetch } = await setUp(t)
  const other = await createServer(t)
  const streamed = () => ({ method: 'POST', body: new Blob(['streamed']).stream(), duplex: 'half' })
  const table = () => [
    [`${other.origin}/text`],
    [`${app.origin}/batch?a=/text`],
    [`${app.origin}/saw`, streamed()],
    [new Request(`${app.origin}/saw`, streamed())],
    [`${app.origin}/redirect/302?to=/text`, { redirect: 'manual' }],
    [`${app.origin}/redirect/302?to=/text`, { redirect: 'error' }],
    [`${app.origin}/text`, { integrity: 'sha256-wrong' }],
    ...[
      { cache: 'no-store' },
      { mode: 'no-cors' },
      { keepalive: true },
      { headers: { accept: 'text/event-stream' } },
      { headers: { 'content-md5': 'x' } }
    ].map((init) => [`${app.origin}/text`, init]),
    ...['//saw', '/saw?\\', '/a%2f..%2fb', '/..;', `/saw?${'x'.repeat(8200)}`].map((path) => [app.origin + path])
  ]
  const batched = await Promise.all([...table(), ...table()].map((args) => describeOutcome(batchFetch(...args))))
  t.notOk(app.requests.includes(BATCH))
  t.strictSame(batched, await Promise.all([...table(), ...table()].map((args) => describeOutcome(fetch(...args)))))
})

t.test('a redirect to another origin drops the credentials', async (t) => {
  const { batchFetch } = await setUp(t)
  const other = await createServer(t)
  const init = { headers: { authorization: 'secret', cookie: 'a=1' } }
  const [away, home] = await awaitJson([
    batchFetch(`/redirect/307?to=${other.origin}/saw`, init),
    batchFetch('/redirect/307?to=/saw', init)
  ])
  t.strictSame(
    [away.authorization, away.cookie, home.authorization, home.cookie],
    [undefined, undefined, 'secret', 'a=1']
  )
})

t.test('signal aborts its own call, and the batch when no call is left', async (t) => {
  const reached = { a: signal(), b: signal(), c: signal() }
  const { app, batchFetch } = await setUp(t, {}, {}, (app) =>
    app.get('/hold/:name', ({ params, signal }, reply) => {
      reached[params.name].fire({ signal, reply })
    })
  )
  const reason = new Error('no longer needed')
  await t.rejects(batchFetch('/saw', { ...WRITE, signal: AbortSignal.abort(reason) }), reason)

  const early = new AbortController()
  const midway = new AbortController()
  const fetches = [
    batchFetch('/saw', { ...WRITE, signal: early.signal }),
    batchFetch('/hold/a', { signal: midway.signal }),
    batchFetch('/text')
  ]
  const outcomes = awaitStatuses(fetches)
  early.abort()
  const { reply } = await reached.a
  midway.abort()
  await t.rejects(fetches[1], { name: 'AbortError' })
  reply.send('too late')
  t.strictSame([await outcomes, app.writes], [['AbortError', 'AbortError', 200], []])

  const both = new AbortController()
  const abandoned = awaitStatuses(['b', 'c'].map((name) => batchFetch(`/hold/${name}`, { signal: both.signal })))
  const onServer = (await reached.c).signal
  both.abort()
  await new Promise((resolve) => onServer.addEventListener('abort', resolve))
  t.strictSame(await abandoned, ['AbortError', 'AbortError'])
})

t.test('stream: a call does not wait for the others, but a batch with a write is not streamed', async (t) => {
  const gate = signal()
  const accepts = []
  const spy = (request) => accepts.push(request.headers.get('accept')) && fetch(request)
  const { batchFetch } = await setUp(t, { stream: true, fetch: spy }, {}, (app) => app.get('/gate', () => gate))
  const held = batchFetch('/gate')
  t.equal((await batchFetch('/text')).status, 200)
  gate.fire('é'.repeat(200_000))
  t.equal(await (await held).text(), 'é'.repeat(200_000))
  await Promise.all([batchFetch('/text'), batchFetch('/saw', WRITE)])
  t.strictSame(accepts, ['application/x-ndjson', 'application/json'])
})

t.test('a bad option or request is an error at once', async (t) => {
  t.throws(() => createBatchFetch({ maxCalls: 0 }), /"maxCalls"/)
  t.throws(() => createBatchFetch({ wait: -1 }), /"wait"/)
  t.throws(() => createBatchFetch({ revalidate: Infinity }), /"revalidate"/)
  await t.rejects(createBatchFetch()('/foo'), { name: 'TypeError' })
})

t.test('in a page or worker, URLs resolve as they do for fetch', async (t) => {
  const app = await createServer(t)
  for (const [name, value] of Object.entries({
    document: { baseURI: `${app.origin}/status/` },
    location: { href: `${app.origin}/status/x` }
  })) {
    globalThis[name] = value
    const batchFetch = createBatchFetch()
    const fetches = [batchFetch('201'), batchFetch('202')]
    delete globalThis[name]
    t.strictSame([await awaitStatuses(fetches), app.requests.splice(0)], [[201, 202], [BATCH]])
  }
})

t.test('as the fetch of ky', async (t) => {
  const { app, batchFetch } = await setUp(t)
  const api = ky.create({ prefixUrl: app.origin, fetch: batchFetch })
  const [read, write, failure] = await Promise.all([
    api.get('json-string').json(),
    api.post('saw', { json: { a: 1 } }).json(),
    api.get('missing').catch((error) => error)
  ])
  t.strictSame(
    [read, write.body, failure.name, failure.response.status, app.requests],
    ['a string', '{"a":1}', 'HTTPError', 404, [BATCH]]
  )
})

t.test('as the fetch of openapi-fetch', async (t) => {
  const { app, batchFetch } = await setUp(t)
  const api = createOpenApiClient({ baseUrl: app.origin, fetch: batchFetch })
  const [empty, write, failure] = await Promise.all([
    api.GET('/status/{code}', { params: { path: { code: 204 } } }),
    api.PUT('/saw', { body: { a: 1 } }),
    api.GET('/throw')
  ])
  t.strictSame(
    [empty.response.status, write.data.body, failure.error.message, app.requests],
    [204, '{"a":1}', 'oops', [BATCH]]
  )
})

t.test('it loads through require, and is at most 10 KB minified and gzipped', async (t) => {
  t.equal(createRequire(import.meta.url)('fastify-batch/client').createBatchFetch, createBatchFetch)
  const size = await bundleSize('fastify-batch/client')
  t.ok(size <= 10_000, `${size} bytes`)
})
