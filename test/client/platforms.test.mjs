// What differs between the places that the client runs in. test/browser and test/stacks have the real ones.

import t from 'tap'
import { BATCH, awaitJson, setUp, awaitTexts } from './server.mjs'

t.test('without streams, as on React Native, results are read as text', async (t) => {
  const { app, batchFetch } = await setUp(t, { stream: true })
  const body = Object.getOwnPropertyDescriptor(Response.prototype, 'body')
  delete Response.prototype.body
  t.teardown(() => Object.defineProperty(Response.prototype, 'body', body))

  const texts = await awaitTexts([batchFetch('/json-string'), batchFetch('/not-json')])
  t.intercept(globalThis, 'Blob', { value: function () { throw new Error('No blobs of bytes here') } })
  const [binary] = await Promise.all([batchFetch('/binary'), batchFetch('/json')])

  t.strictSame([texts, app.requests], [['"a string"', '{"cut'], [BATCH, BATCH]])
  t.strictSame([...new Uint8Array(await binary.arrayBuffer())], [0, 255, 128, 10])
})

t.test('a plain object as the body, which is a file on React Native, goes alone', async (t) => {
  const { alone, batchFetch } = await setUp(t)
  const upload = { method: 'PUT', body: { uri: 'file:///photo.png' } }

  await Promise.all([batchFetch('/saw', upload), batchFetch('/saw', upload)])

  t.strictSame(alone, ['body', 'body'])
})

t.test('a result has no date where the server sends none', async (t) => {
  const { app, batchFetch } = await setUp(t)
  app.server.prependListener('request', (_request, response) => { response.sendDate = false })

  const [{ headers }] = await Promise.all([batchFetch('/json'), batchFetch('/text')])

  t.strictSame([headers.has('date'), app.requests], [false, [BATCH]])
})

t.test('a signal without a reason rejects with an AbortError', async (t) => {
  const { batchFetch } = await setUp(t)
  const caller = new AbortController()
  t.intercept(AbortSignal.prototype, 'reason', { value: undefined })

  const fetching = batchFetch('/json', { signal: caller.signal })
  caller.abort()

  await t.rejects(fetching, { name: 'AbortError' })
})

t.test("the platform's own base64 is used where there is one", async (t) => {
  const { batchFetch } = await setUp(t)
  const used = []
  t.intercept(Uint8Array, 'fromBase64', { value: (text) => used.push('from') && Buffer.from(text, 'base64') })
  t.intercept(Uint8Array.prototype, 'toBase64', {
    value () { return used.push('to') && Buffer.from(this).toString('base64') }
  })

  const upload = batchFetch('/saw', { method: 'PUT', body: Uint8Array.of(255) })
  const bytes = await (await batchFetch('/binary')).arrayBuffer()

  t.strictSame([(await awaitJson([upload]))[0].body, [...new Uint8Array(bytes)]], ['\xff', [0, 255, 128, 10]])
  t.strictSame(used, ['to', 'from'])
})

t.test('across origins, a result shows the headers that its route exposes', async (t) => {
  const asCors = async (...args) => Object.defineProperty(await fetch(...args), 'type', { value: 'cors' })
  const { batchFetch } = await setUp(t, { fetch: asCors }, {}, (app) => {
    app.get('/headers', async ({ query }, reply) => reply.headers({ 'x-a': '1', 'x-b': '2', ...query }).send())
  })
  const shown = async (exposed, credentials) => {
    const policy = 'access-control-allow-origin=*'
    const query = exposed === undefined ? policy : exposed && `${policy}&access-control-expose-headers=${exposed}`
    const urls = [`/headers?${query}`, '/json']
    const [{ headers }] = await Promise.all(urls.map((url) => batchFetch(url, { credentials })))
    return ['x-a', 'x-b'].filter((name) => headers.has(name))
  }

  t.strictSame(await shown('X-A'), ['x-a'])
  t.strictSame(await shown('*'), ['x-a', 'x-b'])
  t.strictSame(await shown('*', 'include'), [])
  t.strictSame(await shown(undefined), [], 'a policy that exposes nothing')
  t.strictSame(await shown(''), ['x-a', 'x-b'], "a route without a policy of its own has the batch's")
})
