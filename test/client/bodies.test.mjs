import { createBatchFetch } from 'fastify-batch/client'
import t from 'tap'
import { BATCH, createServer, awaitJson, setUp, awaitStatuses } from './server.mjs'

const LIMIT = 64 * 1024

const upload = (body, type = 'image/png') => ({ method: 'PUT', body, headers: { 'content-type': type } })
const sendTwice = (send, url, init) => [send(url, init), send(url, init)]

t.test('an empty write has the content-length that the Fetch Standard gives it', async (t) => {
  const addRoute = (app) => app.all('/length', async ({ headers }) => ({ length: headers['content-length'] ?? null }))
  const { app, batchFetch } = await setUp(t, {}, {}, addRoute)
  const cases = [
    [{ method: 'POST' }, '0'],
    [{ method: 'PUT', body: null }, '0'],
    [{ method: 'POST', body: '' }, '0'],
    [{ method: 'PATCH', body: new Uint8Array() }, '0'],
    [{ method: 'DELETE', body: '' }, '0'],
    [{ method: 'DELETE' }, null],
    [{ method: 'GET' }, null]
  ]

  const seen = await awaitJson(cases.map(([init]) => batchFetch('/length', init)))

  t.strictSame(seen.map(({ length }) => length), cases.map(([, length]) => length))
  t.strictSame(app.requests, [BATCH])
})

t.test('a caller may reuse its buffer as soon as the call is made', async (t) => {
  const { batchFetch } = await setUp(t)
  const buffer = Buffer.alloc(1)

  const seen = await awaitJson(['a', 'b'].map((letter) => batchFetch('/saw', upload(buffer.fill(letter)))))

  t.strictSame(seen.map(({ body }) => body), ['a', 'b'])
})

const BY_SIZE = {
  'bytes at the limit': [upload(new Uint8Array(LIMIT)), []],
  'bytes over the limit': [upload(new Uint8Array(LIMIT + 1)), ['body', 'body']],
  'a blob over the limit': [upload(new Blob([new Uint8Array(LIMIT + 1)])), ['body', 'body']],
  'a long string': [upload('x'.repeat(2 * LIMIT)), []],
  'a large blob of JSON': [upload(new Blob([`"${'x'.repeat(2 * LIMIT)}"`]), 'application/json'), []],
  'a large blob of text': [upload(new Blob(['x'.repeat(2 * LIMIT)]), 'text/csv'), []]
}

for (const [title, [init, reasons]] of Object.entries(BY_SIZE)) {
  t.test(`only a large binary body goes alone: ${title}`, async (t) => {
    const { alone, batchFetch } = await setUp(t)

    const seen = await awaitJson(sendTwice(batchFetch, '/saw', init))

    t.strictSame(alone, reasons)
    t.equal(seen[0].body.length, init.body.size ?? init.body.length)
  })
}

t.test('in a page that is known to use HTTP/1.x, a large binary body stays in the batch', async (t) => {
  const app = await createServer(t)
  const batchFetch = createBatchFetch()
  const reported = { navigation: [], resource: [] }
  globalThis.location = { href: app.origin }
  t.teardown(() => delete globalThis.location)
  t.intercept(performance, 'getEntriesByType', { value: (type) => reported[type] })
  const countRequests = async (entries) => {
    Object.assign(reported, entries)
    await awaitStatuses(sendTwice(batchFetch, '/saw', upload(new Uint8Array(LIMIT + 1))))
    return app.requests.splice(0).length
  }
  const entry = (nextHopProtocol, origin = app.origin) => ({ name: `${origin}/x`, nextHopProtocol })

  t.equal(await countRequests({ resource: undefined }), 2, 'nothing is known')
  t.equal(await countRequests({ resource: [entry('http/1.1', 'https://other.test')] }), 2, 'another origin')
  t.equal(await countRequests({ navigation: [entry('http/1.1')], resource: [entry('')] }), 1, 'HTTP/1.1')
  t.equal(await countRequests({ resource: [entry('h2')] }), 2, 'the latest request used HTTP/2')
})
