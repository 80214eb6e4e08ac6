import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { jsonUrl, replyUrl } from '../helpers/app.mjs'
import { bundleSize } from '../helpers/bundle.mjs'
import { getJson, getProduct, setUp } from './set-up.mjs'

const listIds = ({ results }) => results.map(({ body }) => body.id)

t.test('a waterfall is one batch, whose calls are named as they are returned', async (t) => {
  const { run, batches } = await setUp(t)

  const { products, 2: again, call } = await run((api) => {
    const list = api.get(jsonUrl([{ id: 1 }, { id: 404 }]))
    const products = api.each(list.body, (item) => getProduct(api, item.id))
    const again = api.each(products.results, (result) => getProduct(api, result.body.id))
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
      lines: api.each(orders, (order) => api.each(order.lines, (id) => getProduct(api, id))),
      second: api.each(orders, (order) => getProduct(api, getProduct(api, order.id).body.id)),
      none: api.each(orders.missing, (id) => getProduct(api, id))
    }
  })

  t.strictSame([lines.ok, listIds(lines), listIds(second)], [true, ['1', '2', '3'], ['9', '8']])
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

t.test('the body of a failed call is undefined, and its status and headers are not', async (t) => {
  const { run } = await setUp(t)

  const values = await run((api) => {
    const missing = getProduct(api, 404)
    const products = api.each(getJson(api, [404]), (id) => getProduct(api, id))
    return [missing.body, missing.body.id, products.results[0].body.id, missing.status, missing.headers['Content-Type']]
  })

  t.strictSame(values, [undefined, undefined, undefined, 404, 'application/json; charset=utf-8'])
})

t.test('only own members are read', async (t) => {
  const { run } = await setUp(t)

  const values = await run((api) => {
    const plain = getJson(api, { list: [1], text: 'abc' })
    const odd = getJson(api, '{"constructor":1,"__proto__":2}')
    const image = api.get(replyUrl({ type: 'image/png', hex: 'ff00' })).body
    const protoKey = '__proto__'
    return {
      inherited: [plain.constructor, plain.list.map, plain.text.trim],
      own: [odd.constructor, odd[protoKey]],
      lengths: [plain.list.length, plain.text.length, image.length, image.byteLength],
      constructor: getProduct(api, 1).body
    }
  })

  t.strictSame(values.inherited, [undefined, undefined, undefined])
  t.strictSame(values.own, [1, 2])
  t.strictSame(values.lengths, [1, 3, 2, 2])
  t.strictSame(values.constructor, { id: '1' })
})

t.test('a query may be URLSearchParams, a path may be pending, and a fragment is not sent', async (t) => {
  const { run } = await setUp(t)

  const url = await run((api) => api.delete('/echo/{id}#top', {
    path: getJson(api, { id: 7 }),
    query: new URLSearchParams('a=1&a=2&b=%26')
  }).body.url)

  t.equal(url, '/echo/7?a=1&a=2&b=%26')
})

t.test('a pending array in a query is joined by commas, unless queryArrays says to repeat it', async (t) => {
  const write = (api) => {
    const { ids, one } = getJson(api, { ids: [1, 2], one: 'a' })
    return api.get('/echo', { query: { 'i/d': ids, one, written: [0, one] } }).body.query
  }
  const commas = await setUp(t)
  const repeats = await setUp(t, {}, { queryArrays: 'repeat' })

  t.strictSame(await commas.run(write), { 'i/d': '1,2', one: 'a', written: ['0', 'a'] })
  t.strictSame(await repeats.run(write), { 'i/d': ['1', '2'], one: 'a', written: ['0', 'a'] })
})

t.test('a pending string with a content type that is not JSON arrives as the literal would', async (t) => {
  const { run } = await setUp(t)
  const headers = { 'content-type': 'text/plain' }

  const text = await run((api) => api.put('/echo', { headers, body: getJson(api, ['"é"'])[0] }).body.text)

  t.equal(text, '"é"')
})

t.test('a body is read when its call is written, through toJSON', async (t) => {
  const { run } = await setUp(t)

  const texts = await run((api) => {
    const id = getJson(api, [7])[0]
    const shared = { count: 0 }
    const body = { shared, again: shared, wrapped: { toJSON: () => ({ id }) }, bytes: Uint8Array.of(1) }
    const first = api.put('/echo', { body })
    shared.count++
    return [first.body.text, api.put('/echo', { body: shared }).body.text]
  })

  t.strictSame(texts, ['{"shared":{"count":0},"again":{"count":0},"wrapped":{"id":7},"bytes":{"0":1}}', '{"count":1}'])
})

t.test('the same code and values give the same bytes, also with FormData', async (t) => {
  const { run, batches } = await setUp(t)
  const text = '\r\n--fastify-batch-0-boundary--\r\n'
  const form = new FormData()
  form.set('text', text)
  form.set('file', new Blob([Uint8Array.of(0xff, 0)]), 'é.bin')
  const write = (api) => api.put('/echo', { body: form }).body

  await run(write)
  const { hex, headers } = await run(write)

  const received = await new Response(Buffer.from(hex, 'hex'), { headers }).formData()
  t.equal(JSON.stringify(batches[0]), JSON.stringify(batches[1]))
  t.equal(received.get('text'), text)
  t.equal(received.get('file').name, 'é.bin')
  t.strictSame(new Uint8Array(await received.get('file').arrayBuffer()), Uint8Array.of(0xff, 0))
})

t.test('a returned instance keeps its class, and other values pass through', async (t) => {
  const { run } = await setUp(t)
  class Card {
    constructor (id) {
      this.id = id
    }
  }
  const others = [new Date(0), new Map([[1, 2]]), Uint8Array.of(1), null, Promise.resolve(1)]

  const [card, ...rest] = await run((api) => [new Card(getProduct(api, 1).body.id), ...others])

  t.strictSame(card, new Card('1'))
  t.strictSame(rest, others)
})

// This guards against growth. The target of 10 KB is in `npm run bench:browser`, which reports it as missed.
t.test('it is at most 13 KB, minified and gzipped', async (t) => {
  const size = await bundleSize('dist/pipeline/index.mjs')
  t.ok(size <= 13_000, `${size} bytes`)
})
