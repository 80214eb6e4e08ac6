import t from 'tap'
import {
  assertRefused, createApp, jsonUrl, parseLines, NDJSON, post, replyUrl, run, signal, statuses, testBoth
} from '../helpers/app.mjs'

const ORDERS = [{ productId: 1, lines: [{ id: 3 }] }, { productId: 2, lines: [{ id: 4 }, { id: 5 }] }]
const productsOf = (each, pointer = 'item') => ({ each, url: '/products/{id}', use: { '{id}': pointer } })
const MAKERS = { each: '/products/results', url: '/makers/{id}', use: { '{id}': 'item/body/makerId' } }

const statusesIn = ({ results }) => results.map(({ status }) => status)
const idsIn = ({ results }) => results.map(({ body }) => body.id)

/** Product 404 does not exist, and product `n` answers after the others if `n` is 1. */
async function setUp (t, options) {
  const app = await createApp(t, options)
  app.get('/products/:id', async ({ params, batch }, reply) => {
    const id = Number(params.id)
    if (id === 1) await new Promise(setImmediate)
    return reply
      .code(id === 404 ? 404 : 200)
      .header('etag', `"${id}"`)
      .send({ id, makerId: id * 10, index: batch.index })
  })
  app.get('/makers/:id', async ({ params }) => ({ id: Number(params.id) }))
  return app
}

testBoth(t, 'one call for each item, chained, with results in item order', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const { products, makers } = await run(app, {
    makers: MAKERS,
    products: productsOf('/orders/body', 'item/productId'),
    orders: jsonUrl(ORDERS)
  })

  t.strictSame(Object.keys(products), ['status', 'headers', 'results'])
  t.strictSame([products.status, products.headers], [200, {}])
  t.strictSame(products.results.map(({ body }) => body), [
    { id: 1, makerId: 10, index: 0 },
    { id: 2, makerId: 20, index: 1 }
  ])
  t.strictSame(idsIn(makers), [10, 20])
})

t.test('what `each` finds', async (t) => {
  const app = await setUp(t)
  const cases = [
    ['/list/body/*/lines', ORDERS, [3, 4, 5]],
    ['/list/body/*/lines', [{}, { lines: null }, { lines: [{ id: 6 }] }], [6]],
    ['/list/body/*/lines', [], []],
    ['/list/body/*/a/*/b', [{ a: [] }], []],
    ['/list/body/*/a/*/b', [{ a: [{ b: [{ id: 7 }] }, { b: [{ id: 8 }] }] }], [7, 8]],
    ['/list/body/*', [[{ id: 2 }], [{ id: 3 }]], [2, 3]],
    ['/list/body/a~1b', { 'a/b': [{ id: 9 }] }, [9]],
    ['/list/body', [], []]
  ]
  for (const [each, list, ids] of cases) {
    const { products } = await run(app, { list: jsonUrl(list), products: productsOf(each, 'item/id') })
    t.strictSame([products.status, idsIn(products)], [200, ids], `${each} in ${JSON.stringify(list)}`)
  }
})

t.test('where `each` finds no array, the call is a 424', async (t) => {
  const app = await setUp(t)
  const cases = [
    ['/list/body', { a: 1 }],
    ['/list/body', null],
    ['/list/body/missing', {}],
    ['/list/body/*/linez', ORDERS],
    ['/list/body/*/productId', ORDERS],
    ['/list/body/*/lines', {}]
  ]
  for (const [each, list] of cases) {
    const { products } = await run(app, { list: jsonUrl(list), products: productsOf(each) })
    t.match(products, { status: 424, results: undefined, body: { message: /"\/list\/body.*" is not an array/ } }, each)
  }
})

t.test('items go into any place, with any method, beside values of other calls', async (t) => {
  const app = await setUp(t)
  const use = { '{n}': 'item/n', '/headers/if-match': 'item/n', '/body/all': 'item', '/body/foo': '/foo/body/foo' }

  const { puts } = await run(app, {
    foo: '/foo',
    list: jsonUrl('[{"n":"a/b?","big":12345678901234567890}]'),
    puts: { each: '/list/body', method: 'PUT', url: '/echo/{n}?q={n}', use }
  })

  t.hasStrict(puts.results[0].body, {
    method: 'PUT',
    url: '/echo/a%2Fb%3F?q=a%2Fb%3F',
    headers: { 'if-match': 'a/b?' },
    text: '{"all":{"n":"a/b?","big":12345678901234567890},"foo":1}'
  })
})

t.test('a failed item makes a 207, which only a chained fan-out gets past', async (t) => {
  const app = await setUp(t)

  const results = await run(app, {
    list: jsonUrl([{ id: 2 }, { id: 404 }, {}, { id: '..' }]),
    products: productsOf('/list/body', 'item/id'),
    makers: MAKERS,
    after: { url: '/foo', dependsOn: ['products'] },
    reader: { url: '/foo?{id}', use: { '{id}': '/products/results/0/body/id' } },
    both: { ...MAKERS, dependsOn: ['products'] },
    flattened: productsOf('/products/results/*/body/list')
  })

  t.strictSame(statuses(results), {
    list: 200, products: 207, makers: 207, after: 424, reader: 424, both: 424, flattened: 424
  })
  t.strictSame(statusesIn(results.products), [200, 404, 424, 424])
  t.match(results.products.results[2].body.message, '"item/id" does not exist')
  t.strictSame(statusesIn(results.makers), [200, 424, 424, 424])
  t.equal(results.makers.results[1].body.message, 'Not run, because item 1 of call "products" ended with status 404')
})

t.test("a route's own 207 is a success, and a fan-out that never ran has no items to go on with", async (t) => {
  const app = await setUp(t)

  const results = await run(app, {
    partial: replyUrl({ status: 207, type: 'application/json', body: '{}' }),
    after: { url: '/foo', dependsOn: ['partial'] },
    products: productsOf('/partial/body'),
    makers: MAKERS
  })

  t.strictSame(statuses(results), { partial: 207, after: 200, products: 424, makers: 424 })
})

t.test("other calls read a fan-out's status and results", async (t) => {
  const app = await setUp(t)
  const use = { '/body/status': '/products/status', '/body/tag': '/products/results/1/headers/ETag' }

  const { summary, tagged, mixed } = await run(app, {
    list: jsonUrl([1, 2]),
    products: productsOf('/list/body'),
    summary: { method: 'POST', url: '/echo', use },
    tagged: { each: '/products/results', url: '/echo', use: { '/headers/if-match': 'item/headers/ETag' } },
    hexes: jsonUrl(['ff', '6869']),
    bytes: { each: '/hexes/body', url: '/reply?hex={hex}', use: { '{hex}': 'item' } },
    mixed: { method: 'POST', url: '/echo', use: { '/body': '/bytes/results' } }
  })

  t.equal(summary.body.text, '{"status":200,"tag":"\\"2\\""}')
  t.strictSame(tagged.results.map(({ body }) => body.headers['if-match']), ['"1"', '"2"'])
  t.equal(mixed.body.text, '[{"status":200,"headers":{}},{"status":200,"headers":{},"body":"hi"}]')
})

testBoth(t, 'items are ordinary calls to `allow`, `onResult` and the log', async (t, dispatch) => {
  const outcomes = []
  const onResult = ({ name, index, url, route, status }) => outcomes.push([name, index, url, route, status])
  const app = await setUp(t, { dispatch, onResult, concurrency: 1, allow: ({ url }) => url !== '/products/3' })
  app.get('/list', async () => ({ some: [2, 3, null], none: [] }))

  await run(app, { list: '/list', some: productsOf('/list/body/some'), none: productsOf('/list/body/none') })

  t.strictSame(outcomes, [
    ['list', undefined, '/list', '/list', 200],
    ['some', 0, '/products/2', '/products/:id', 200],
    ['some', 1, '/products/3', undefined, 403],
    ['some', 2, '/products/{}', undefined, 424],
    ['none', undefined, '/products/{}', undefined, 200]
  ])
  t.equal(app.logs.find(({ batchCall }) => batchCall === 'some').batchIndex, 0)
  t.strictSame(app.logs.find((line) => line.batchFailures).batchFailures.map(({ index }) => index), [1, 2])
})

t.test('items count towards maxCalls, and a fan-out that would pass it runs none', async (t) => {
  const app = await setUp(t, { maxCalls: 5, concurrency: 1 })
  const calls = { list: jsonUrl([2, 3, 4]), first: productsOf('/list/body'), second: productsOf('/list/body') }

  const results = await run(app, calls)

  t.strictSame(statuses(results), { list: 200, first: 200, second: 413 })
  t.match(results.second.body, { code: 'FST_BATCH_TOO_MANY_CALLS', message: /3 items .* past 5 calls/ })
  t.strictSame(app.ran, ['list', 'first', 'first', 'first'])
})

t.test('identical GETs run once, and identical writes every time', async (t) => {
  for (const concurrency of [1, 50]) {
    const app = await setUp(t, { concurrency })

    const { reads, writes } = await run(app, {
      list: jsonUrl([1, 2, 1, 1]),
      reads: productsOf('/list/body'),
      writes: { each: '/list/body', method: 'POST', url: '/echo' }
    })

    t.strictSame(idsIn(reads), [1, 2, 1, 1])
    t.strictSame(statusesIn(writes), [200, 200, 200, 200])
    t.strictSame(app.ran.toSorted(), ['list', 'reads', 'reads', 'writes', 'writes', 'writes', 'writes'])
  }
})

t.test('each copy of a GET counts towards the byte limits', async (t) => {
  const app = await setUp(t, { maxBatchBytes: 250 })

  const { copies } = await run(app, {
    list: jsonUrl([0, 0, 0]),
    copies: { each: '/list/body', url: replyUrl({ body: 'x'.repeat(100) }) }
  })

  t.strictSame(statusesIn(copies), [200, 200, 502])
})

testBoth(t, 'items keep to the concurrency and the deadline', async (t, dispatch) => {
  const app = await setUp(t, { dispatch, concurrency: 2, timeout: 100 })
  const urls = jsonUrl(['foo', 'hang', 'hang', 'hang', 'bar'])

  const { items } = await run(app, {
    urls,
    items: { each: '/urls/body', method: 'GET', url: '/{url}', use: { '{url}': 'item' } }
  })
  const { slow } = await run(app, {
    list: jsonUrl([1, 2, 3]),
    slow: { each: '/list/body', url: '/hang?{n}', use: { '{n}': 'item' } }
  })

  t.strictSame(statusesIn(items), [200, 504, 504, 504, 200])
  t.strictSame(statusesIn(slow), [504, 504, 503])
})

t.test("items' cookies reach the caller and dependants, the later item's last", async (t) => {
  const app = await setUp(t)
  app.post('/set/:value', async ({ params: { value } }, reply) => {
    if (value === 'a') await new Promise(setImmediate)
    return reply.headers({ 'set-cookie': `c=${value}; Path=/`, 'clear-site-data': `"${value}"` }).send()
  })

  const response = await post(app, {
    list: jsonUrl(['a', 'b']),
    set: { each: '/list/body', method: 'POST', url: '/set/{value}', use: { '{value}': 'item' } },
    after: { url: '/echo', dependsOn: ['set'] }
  })

  t.hasStrict(response.headers, { 'set-cookie': ['c=b; Path=/'], 'clear-site-data': '"a", "b"' })
  t.equal(response.json().after.body.headers.cookie, 'c=b')
})

t.test('without the envelope, a fan-out is an array of bodies', async (t) => {
  const app = await setUp(t, { envelope: false })

  const { texts } = await run(app, {
    list: jsonUrl(['a', '']),
    texts: { each: '/list/body', url: '/reply?body={text}', use: { '{text}': 'item' } }
  })

  t.strictSame(texts, ['a', null])
})

t.test('in a stream, a fan-out is one line', async (t) => {
  const app = await setUp(t)
  const begun = signal()
  app.addHook('onSend', async ({ batch }) => { if (!batch) begun.fire() })
  app.get('/late/:id', async (_request, reply) => {
    await begun
    await new Promise(setImmediate)
    return reply.header('set-cookie', 'a=1').type('application/json').send('{\n"a": 1\n}')
  })
  const late = { each: '/list/body', url: '/late/{id}', use: { '{id}': 'item' } }

  const lines = parseLines(await post(app, { list: jsonUrl([1, 2]), late }, NDJSON))

  t.equal(lines.length, 2)
  t.hasStrict(lines[1], { name: 'late', cookiesDropped: true, results: [{ body: { a: 1 } }, { body: { a: 1 } }] })
})

t.test('10,000 items, and as many chained to them', async (t) => {
  const app = await createApp(t, { maxCalls: 20_001, dispatch: 'direct', timeout: 100_000 }, { logger: false })
  const ids = Array.from({ length: 10_000 }, (_, id) => id)
  app.get('/ids', async () => ids)
  app.get('/products/:id', async ({ params }) => ({ makerId: params.id }))
  app.get('/makers/:id', async ({ params }) => ({ id: Number(params.id) }))

  const { makers } = await run(app, { ids: '/ids', products: productsOf('/ids/body'), makers: MAKERS })

  t.equal(idsIn(makers).join(), ids.join())
})

t.test('a bad `each` or a stray `item` refuses the batch', async (t) => {
  const app = await setUp(t)
  const others = { list: jsonUrl([1]), products: productsOf('/list/body') }
  const cases = [
    [{ each: [1] }, 'INVALID_CALL', /"bad": "each" is "\[1\]". Write a JSON Pointer/],
    [{ each: 'list/body' }, 'INVALID_CALL', /"each" is "list\/body"/],
    [{ each: 'item/lines' }, 'INVALID_CALL', /"each" is "item\/lines"/],
    [{ each: '/list/headers' }, 'INVALID_CALL', /"each" is "\/list\/headers"/],
    [{ each: '/list/results' }, 'INVALID_CALL', /no "each", and so no results. Point into "\/list\/body"/],
    [{ each: '/products/body/*' }, 'INVALID_CALL', /"\/products\/body\/\*", but .* Point into "\/products\/results"/],
    [{ each: '/nobody/body' }, 'INVALID_DEPENDENCY', /"bad" depends on "nobody"/],
    [{ each: '/bad/results' }, 'INVALID_DEPENDENCY', /"bad" depends on itself/],
    [{ use: { '/headers/accept': 'item/id' } }, 'INVALID_CALL', /"bad": "use" has "item\/id", but .* Add "each"/],
    [{ use: { '/headers/accept': '/products/headers/a' } }, 'INVALID_CALL', /that call is a fan-out/],
    [{ each: '/list/body', use: { '/headers/accept': 'item/~2' } }, 'INVALID_CALL', /bad pointer "item\/~2"/],
    [{ each: '/list/body', use: { '/headers/accept': 'items' } }, 'INVALID_CALL', /bad pointer "items"/]
  ]
  for (const [fields, code, message] of cases) {
    assertRefused(t, app, await post(app, { ...others, bad: { url: '/foo', ...fields } }), 400, code, message)
  }
})

t.test('a call may still be named "item", and `each: null` is no fan-out', async (t) => {
  const app = await setUp(t)

  const { next } = await run(app, { item: '/foo', next: { ...productsOf(null, '/item/body/foo') } })

  t.equal(next.body.id, 1)
})
