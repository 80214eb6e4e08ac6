import t from 'tap'
import { setUp } from './server.mjs'
import { describeOutcome } from './table.mjs'

/** `/doc` has an ETag, and the headers that its query names. `statuses` lists what it has answered. */
async function start (t, options) {
  const state = { version: 1, statuses: [] }
  const { batchFetch } = await setUp(t, { revalidate: 10_000, ...options }, {}, (app) => {
    app.all('/doc', async ({ headers, query: { size = 1, ...more } }, reply) => {
      const etag = `"${state.version}"`
      reply.headers({ etag, ...more }).code(headers['if-none-match'] === etag ? 304 : 200)
      state.statuses.push(reply.statusCode)
      return reply.send(reply.statusCode === 200 ? String(state.version).repeat(size) : undefined)
    })
  })
  const load = async (url, init) => {
    const [outcome] = await Promise.all([describeOutcome(batchFetch(url, init)), batchFetch('/text')])
    return outcome
  }
  return Object.assign(state, { load })
}

t.test('a 304 gives the remembered 200, and a change gives the new one', async (t) => {
  const server = await start(t)

  const first = await server.load('/doc')
  const again = await server.load('/doc')
  server.version = 2
  const changed = await server.load('/doc')

  t.strictSame(again, first)
  t.strictSame([first.status, first.bytes, changed.bytes, server.statuses], [200, '49', '50', [200, 304, 200]])
})

const NOT_REMEMBERED = {
  'it is off': { options: { revalidate: undefined } },
  'the response says no-store': { url: '/doc?cache-control=private,no-store' },
  'the request says no-store': { init: { headers: { 'cache-control': 'no-store' } } },
  'the response varies by everything': { url: '/doc?vary=*' },
  'the response varies by cookies': { url: '/doc?vary=Cookie' },
  'it is larger than the limit': { url: '/doc?size=10000' },
  'it is no GET': { init: { method: 'POST' } },
  'the callers differ': { options: { groupBy: ((calls) => () => calls++ >> 1)(0) } }
}

for (const [title, { options, url = '/doc', init }] of Object.entries(NOT_REMEMBERED)) {
  t.test(`nothing is remembered if ${title}`, async (t) => {
    const server = await start(t, options)

    await server.load(url, init)
    await server.load(url, init)

    t.strictSame(server.statuses, [200, 200])
  })
}

t.test('a response is used only for the headers that it varies by', async (t) => {
  const server = await start(t)

  for (const language of ['en', 'en', 'fr']) {
    await server.load('/doc?vary=Accept-Language', { headers: { 'accept-language': language } })
  }

  t.strictSame(server.statuses, [200, 304, 200])
})

t.test("a caller's own conditional request gets the server's answer", async (t) => {
  const server = await start(t)

  await server.load('/doc')
  const { status } = await server.load('/doc', { headers: { 'if-none-match': '"1"' } })

  t.equal(status, 304)
})

t.test('the least recently used response is forgotten first', async (t) => {
  const server = await start(t)

  for (const name of 'abacab') await server.load(`/doc?size=4000&name=${name}`)

  t.strictSame(server.statuses, [200, 200, 304, 200, 304, 200])
})
