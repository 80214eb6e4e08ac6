import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { createApp, jsonUrl, listen, replyUrl } from '../helpers/app.mjs'
import { bundleSize } from '../helpers/bundle.mjs'

/** `batches` lists what has been sent. */
async function setUp (t, serverOptions, options) {
  const app = await createApp(t, serverOptions)
  app.get('/products/:id', async ({ params: { id } }, reply) => reply.code(id === '404' ? 404 : 200).send({ id }))
  app.post('/write', { config: { batchAtomic: true } }, async ({ batch }) => batch.transaction)
  const batches = []
  const send = (url, init) => {
    batches.push(JSON.parse(init.body))
    return fetch(url, init)
  }
  return { app, batches, run: createPipeline({ url: `${await listen(app)}/batch`, fetch: send, ...options }) }
}

const product = (api, id) => api.get('/products/{id}', { path: { id } })
const idsIn = ({ results }) => results.map(({ body }) => body.id)

t.test('a waterfall is one batch, whose calls are named as they are returned', async (t) => {
  const { run, batches } = await setUp(t)

  const { products, 2: again, call } = await run((api) => {
    const list = api.get(jsonUrl([{ id: 1 }, { id: 404 }]))
    const products = api.each(list.body, (item) => product(api, item.id))
    const again = api.each(products.results, (result) => product(api, result.body.id))
    return { products, 2: again, 'call 1': api.get('/foo'), call: products }
  })

  t.strictSame(Object.keys(batches[0]).sort(), ['2', 'call 1', 'call 1_', 'products'])
  t.hasStrict(batches, [{ products: { each: '/call 1_/body', url: '/products/{1}', use: { '{1}': 'item/id' } } }])
  t.hasStrict(products, {
    ok: false,
    status: 207,
    results: [
      { ok: true, body: { id: '1' } },
      { ok: false, status: 404 }
    ]
  })
  t.strictSame(again.results.map(({ status }) => status), [200, 424])
  t.equal(call, products)
})

t.test('plain and pending values go into the path, query, headers and body as they are', async (t) => {
  const { run } = await setUp(t, {}, { headers: { authorization: 'me' } })
  const text = 'a/b?c={1}&d#é'

  const { body } = await run((api) => {
    const source = api.get(jsonUrl({ 'a/~': text, list: [7] })).body
    return api.patch('/echo/{plain}/{pending}?x=1', {
      path: { plain: text, pending: source['a/~'] },
      query: { [text]: text, pending: source['a/~'], many: [0, source.list[0]], none: null, day: new Date(0) },
      headers: { 'If-Match': source.list[0], Accept: 'a/b', prefer: undefined },
      body: { 'k/~': [1, { deep: source.list }], text: '{1}', day: new Date(0) }
    })
  })

  t.strictSame(body.url.split('?')[0].split('/').map(decodeURIComponent), ['', 'echo', text, text])
  t.strictSame(body.query, { x: '1', [text]: text, pending: text, many: ['0', '7'], day: '1970-01-01T00:00:00.000Z' })
  t.match(body.headers, { 'if-match': '7', accept: 'a/b', authorization: 'me', prefer: undefined })
  t.equal(body.text, '{"k/~":[1,{"deep":[7]}],"text":"{1}","day":"1970-01-01T00:00:00.000Z"}')
})

t.test('bodies that are not JSON, both ways', async (t) => {
  const { run } = await setUp(t)
  const form = new FormData()
  form.set('a', 'é')

  const [bytes, blob, fields, parts, text, whole, image, empty] = await run((api) => [
    api.put('/echo', { body: Buffer.from([0xff, 0]) }),
    api.put('/echo', { body: new Blob(['x'], { type: 'a/b' }) }),
    api.put('/echo', { body: new URLSearchParams({ a: 'é' }) }),
    api.put('/echo', { body: form }),
    api.put('/echo', { body: 'é', headers: new Headers({ 'content-type': 'text/plain' }) }),
    api.put('/echo', { body: api.get('/foo').body }),
    api.get(replyUrl({ type: 'image/png', hex: 'ff00' })),
    api.delete(replyUrl({ status: 204 }))
  ])

  t.hasStrict(bytes.body, { hex: 'ff00', headers: { 'content-type': 'application/octet-stream' } })
  t.hasStrict(blob.body, { text: 'x', headers: { 'content-type': 'a/b' } })
  t.strictSame([fields, text, whole].map(({ body }) => body.text), ['a=%C3%A9', 'é', '{"foo":1}'])
  t.match(parts.body.text, 'name="a"\r\n\r\né')
  t.strictSame(image.body, Uint8Array.of(0xff, 0))
  t.strictSame(empty, { ok: true, status: 204, headers: {}, body: undefined })
})

t.test('one `each` in another flattens, and a call in one may read another', async (t) => {
  const { run } = await setUp(t)

  const { lines, second, none } = await run((api) => {
    const orders = api.get(jsonUrl([{ id: 9, lines: [1, 2] }, { id: 8, lines: [3] }])).body
    return {
      lines: api.each(orders, (order) => api.each(order.lines, (id) => product(api, id))),
      second: api.each(orders, (order) => product(api, product(api, order.id).body.id)),
      none: api.each(orders.missing, (id) => product(api, id))
    }
  })

  t.strictSame([lines.ok, idsIn(lines), idsIn(second)], [true, ['1', '2', '3'], ['9', '8']])
  t.hasStrict(none, { ok: false, status: 424, results: [], body: { code: 'FST_BATCH_REFERENCE_FAILED' } })
})

t.test('every call runs, a failed one is a result, and a pending value can be returned', async (t) => {
  const { app, run } = await setUp(t)

  const { later, foo, lost, plain } = await run((api) => {
    const missing = api.get('/missing')
    api.get('/bar')
    return {
      later: api.get('/foo', { after: [missing] }),
      foo: api.get('/foo').body.foo,
      lost: missing.body.a.b,
      plain: 1
    }
  })

  t.strictSame([later.ok, later.status, foo, lost, plain], [false, 424, 1, undefined, 1])
  t.strictSame(app.ran.sort(), ['call 1', 'call 2', 'call 4'])
})

t.test('`atomic` makes a group of the calls inside it', async (t) => {
  let transactions = 0
  const { run } = await setUp(t, { transaction: (run) => run(++transactions) })

  const results = await run((api) => {
    const write = () => api.post('/write').body
    const list = api.get(jsonUrl([0]))
    return [
      api.atomic(() => [write(), api.atomic(write)]),
      api.atomic(() => api.each(list.body, () => api.atomic(() => api.post('/write')))).results[0].body,
      write()
    ]
  })

  t.strictSame(results, [[1, 1], 2, undefined])
})

t.test('an answer without results rejects', async (t) => {
  const twoCalls = (api) => [api.get('/foo'), api.get('/bar')]
  const answering = (body, status) => createPipeline({ fetch: async () => new Response(body, { status }) })
  const [limited, bare] = [await setUp(t, { maxCalls: 1 }), await setUp(t, { envelope: false })]

  await t.rejects(limited.run(twoCalls), { status: 413, code: 'FST_BATCH_TOO_MANY_CALLS', message: /has 2 calls/ })
  await t.rejects(bare.run(twoCalls), { status: 200, message: /not with results/ })
  await t.rejects(answering('<html>', 502)(twoCalls), { status: 502, message: /answered 502/ })
  await t.rejects(answering('{}', 200)(twoCalls), { status: 200 })
  await t.rejects(bare.run(twoCalls, { signal: AbortSignal.abort() }), { name: 'AbortError' })
  await t.rejects(createPipeline()(twoCalls), /Failed to parse URL from \/batch/)
})

t.test('a misuse is a TypeError that says what to write, and nothing is sent', async (t) => {
  const { run, batches } = await setUp(t)
  let [foreign, laterApi] = []
  await run((api) => { [foreign, laterApi] = [api.get('/foo'), api] })
  const AS_IT_IS = /has not arrived.* in path, query, headers or body.*api\.each/
  const cases = [
    [(_api, { body }) => `/users/${body.id}`, AS_IT_IS],
    [(_api, { body }) => body.id + 1, AS_IT_IS],
    [(_api, { body }) => ({ ...body }), AS_IT_IS],
    [(_api, { body }) => [...body], AS_IT_IS],
    [(_api, { body }) => body.map(String), AS_IT_IS],
    [(_api, { body }) => JSON.stringify(body), AS_IT_IS],
    [(_api, { body }) => 'id' in body, AS_IT_IS],
    [async (_api, me) => { await me }, /cannot be async/],
    [(api) => api.atomic(async () => {}), /cannot be async/],
    [(api, me) => product(api, me), /Pass its \.body/],
    [(api) => product(api, foreign.body), /its own run/],
    [(api) => api.get('/products/{id}'), /needs a value in \{ path: \{ id \} \}/],
    [(api) => product(api, { a: 1 }), /takes text/],
    [(api, me) => api.get('/foo', { after: [me.body] }), /"after" takes calls/],
    [(api) => api.get('/foo', { after: ['me'] }), /"after" takes calls/],
    [(api) => api.each([1], (id) => product(api, id)), /write list\.map/],
    [(api, me) => api.each(me.body, () => me), /must return a call/],
    [(api, me) => api.each(me.body, () => {}), /must return a call/],
    [(api, me) => api.each(me.body, () => api.each(me.body, () => api.get('/foo'))), /part of its item/],
    [(api, me) => api.each(me.body, (a) => api.each(a, () => product(api, a))), /innermost/],
    [
      (api, me) => api.each(me.body, (a) => [product(api, a)].map((p) => api.each(a, () => product(api, p.body)))),
      /innermost/
    ],
    [
      (api, me) => api.each(me.body, (a) => api.put('/echo', { body: [a, product(api, a).body] })),
      /the item or one other/
    ],
    [(api, me) => api.each(me.body, (a) => api.atomic(() => product(api, a))), /around api\.each/]
  ]
  for (const [write, message] of cases) {
    await t.rejects(run((api) => write(api, api.get('/me'))), { name: 'TypeError', message }, String(write))
  }
  await t.rejects(async () => await foreign, { name: 'TypeError', message: AS_IT_IS })
  t.throws(() => laterApi.get('/foo'), { name: 'TypeError', message: /cannot be async/ })
  t.equal(batches.length, 1)
})

t.test('it is at most 3 KB, minified and gzipped', async (t) => {
  const size = await bundleSize('dist/pipeline/index.mjs')
  t.ok(size <= 3000, `${size} bytes`)
})
