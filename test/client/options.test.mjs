import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { createBatchFetch } from 'fastify-batch/client'
import t from 'tap'
import { signal } from '../helpers/app.mjs'
import { BATCH, awaitJson, setUp, awaitStatuses, awaitTexts } from './server.mjs'

const user = new AsyncLocalStorage()

function fetchAsUser (request, init) {
  request.headers.set('authorization', user.getStore())
  return fetch(request, init)
}

t.test("a lone call is sent in its caller's own async context", async (t) => {
  const { batchFetch } = await setUp(t, { fetch: fetchAsUser, maxCalls: 1 })

  const seen = await awaitJson(['ann', 'bob'].map((name) => user.run(name, batchFetch, '/saw')))

  t.strictSame(seen.map(({ authorization }) => authorization), ['ann', 'bob'])
})

t.test('groupBy keeps callers apart, and sends each batch in the context of one of its calls', async (t) => {
  const { app, batchFetch } = await setUp(t, { fetch: fetchAsUser, groupBy: () => user.getStore() })
  const users = ['ann', 'bob', 'bob', 'ann']

  const seen = await awaitJson(users.map((name) => user.run(name, batchFetch, '/saw')))

  t.strictSame([seen.map(({ authorization }) => authorization), app.requests], [users, [BATCH, BATCH]])
})

t.test('an option that a batch cannot carry sends the call alone, with all of its init', async (t) => {
  const inits = []
  const spy = async (_request, init) => inits.push(init) && new Response()
  const { alone, batchFetch } = await setUp(t, { fetch: spy })
  const init = { dispatcher: { dispatch () {} }, next: { revalidate: 5 } }

  await Promise.all([batchFetch('/text', init), batchFetch('/json', init)])

  t.strictSame(alone, ['option', 'option'])
  t.hasStrict(inits, [init, init])
})

t.test('a lone call hears its signal after a garbage collection', async (t) => {
  setFlagsFromString('--expose-gc')
  const reached = signal()
  const { batchFetch } = await setUp(t, {}, {}, (app) => app.get('/hold', () => reached.fire()))
  const controller = new AbortController()

  const fetching = batchFetch('/hold', { signal: controller.signal })
  await reached
  runInNewContext('gc')()
  await sleep(10)
  controller.abort()

  await t.rejects(fetching, { name: 'AbortError' })
})

t.test('baseUrl: calls are sent relative to it, and other URLs go alone', async (t) => {
  const addRoutes = (app) => app.get('/api/:name', async ({ url }) => url)
  const { app, alone, batchFetch } = await setUp(t, { baseUrl: '/api' }, { basePath: '/api' }, addRoutes)

  const texts = await awaitTexts(['/api/a?x=1', '/api/b', '/api-b', '/json-string'].map((url) => batchFetch(url)))

  t.match(texts, ['/api/a?x=1', '/api/b', /not found/, '"a string"'])
  t.strictSame([alone, app.requests.sort()], [['url', 'url'], ['GET /api-b', 'GET /json-string', BATCH]])
})

t.test('exclude sends a call alone, and onAlone is told of each lone call', async (t) => {
  const told = []
  const { app, batchFetch } = await setUp(t, {
    exclude: ({ url }) => url.endsWith('/binary'),
    onAlone: ({ url }, reason) => told.push([url, reason])
  })

  await Promise.all([batchFetch('/binary'), batchFetch('/text')])

  t.strictSame(told, [[`${app.origin}/binary`, 'excluded'], [`${app.origin}/text`, 'single']])
})

t.test('trace headers and callHeaders go on each call, so they keep none apart', async (t) => {
  const names = ['traceparent', 'tracestate', 'sentry-trace', 'x-note']
  const addRoutes = (app) => app.get('/own', async ({ headers }) => names.map((name) => headers[name]))
  const { app, batchFetch } = await setUp(t, { callHeaders: ['X-Note'] }, { callHeaders: ['x-note'] }, addRoutes)
  const values = [...'0123456789']
  const sendWith = (value) => batchFetch('/own', { headers: names.map((name) => [name, value]) })

  const seen = await awaitJson(values.map(sendWith))

  t.strictSame([seen, app.requests], [values.map((value) => Array(4).fill(value)), [BATCH]])
})

t.test('a large upload goes alone, and is never encoded', async (t) => {
  const sizes = []
  const measure = async (request) => sizes.push((await request.blob()).size) && new Response()
  const { app, alone, batchFetch } = await setUp(t, { fetch: measure })
  const encodings = t.capture(globalThis, 'btoa', btoa)
  const bytes = new Uint8Array(2_000_000)
  const put = (body) => ({ method: 'PUT', body })

  await Promise.all([
    batchFetch('/saw', put(bytes)),
    batchFetch('/saw', put(new Blob([bytes]))),
    batchFetch(new Request(`${app.origin}/saw`, put(bytes)))
  ])

  t.strictSame([alone, sizes, encodings()], [Array(3).fill('body'), Array(3).fill(bytes.length), []])
})

t.test('in a page, a lone GET after a batched write to its URL bypasses the cache, once', async (t) => {
  const caches = []
  // A server would only slow down the thousand writes. test/browser has this case with a real server and cache.
  const results = JSON.stringify({ ...Array(100).fill({ status: 204, headers: {} }) })
  const spy = async (_request, init) => caches.push(init.cache) && new Response(results)
  const batchFetch = createBatchFetch({ fetch: spy })
  globalThis.location = { href: 'http://127.0.0.1' }
  t.teardown(() => delete globalThis.location)
  const urls = Array.from({ length: 1100 }, (_, n) => `/saw?${n}`)

  for (const part of [urls.slice(0, 100), urls.slice(100)]) {
    await awaitStatuses(part.map((url) => batchFetch(url, { method: 'PUT' })))
  }
  caches.length = 0
  for (const url of [urls[1099], urls[1099], urls[0]]) await batchFetch(url)

  t.strictSame(caches, ['no-cache', undefined, undefined], 'only the last thousand are remembered')
})
