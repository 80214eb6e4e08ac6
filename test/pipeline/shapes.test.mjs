import t from 'tap'
import { jsonUrl, replyUrl } from '../helpers/app.mjs'
import { getJson, getProduct, setUp } from './set-up.mjs'

const echoBody = (api, body) => api.put('/echo', { body }).body.text
const listStatuses = ({ results }) => results.map(({ status }) => status)

t.test('a failure affects only its own row, and a loop over a failed list is undefined', async (t) => {
  const { run } = await setUp(t)

  const values = await run((api) => ({
    rows: api.each(getJson(api, [1, 404]), (id) => ({ id, found: getProduct(api, id).body.id })),
    withCalls: api.each(getProduct(api, 404).body.list, (id) => [getProduct(api, id)]),
    withoutCalls: api.each(getProduct(api, 404).body.list, (id) => id)
  }))

  t.strictSame(values.rows, [{ id: 1, found: '1' }, { id: 404, found: undefined }])
  t.equal(values.withCalls, undefined)
  t.equal(values.withoutCalls, undefined)
})

t.test('outer items and calls stay in scope', async (t) => {
  const { run } = await setUp(t)

  const texts = await run((api) => {
    const top = getProduct(api, 'top').body.id
    return api.each(getJson(api, [{ id: 1, lines: ['a', 'b'] }, { id: 2, lines: [] }]), (order) => {
      const item = getProduct(api, order.id)
      return { item, lines: api.each(order.lines, (line) => echoBody(api, [top, order.id, item.body.id, line])) }
    })
  })

  t.strictSame(texts.map(({ lines }) => lines), [['["top",1,"1","a"]', '["top",1,"1","b"]'], []])
})

t.test('a loop that returns a call is a fan-out, whatever that call reads', async (t) => {
  const { run } = await setUp(t)

  const { nested, both } = await run((api) => {
    const orders = getJson(api, [{ id: 1, lines: ['a', 'b'] }, { id: 2 }])
    return {
      nested: api.each(orders, (order) => api.each(order.lines, () => getProduct(api, order.id))),
      both: api.each(orders, (order) => api.put('/echo', { body: [order.id, getProduct(api, order.id).body.id] }))
    }
  })

  t.hasStrict(nested, { ok: false, status: 207 })
  t.strictSame(listStatuses(nested), [200, 200, 424])
  t.hasStrict(both, { ok: true, results: [{ body: { text: '[1,"1"]' } }, { body: { text: '[2,"2"]' } }] })
})

t.test('a fan-out is not ok if a call that it does not return has failed', async (t) => {
  const { run } = await setUp(t)
  const writeFanOut = (api) => api.each(getJson(api, [1, 404]), (id) => {
    getProduct(api, id)
    return api.get('/foo')
  })

  const fanOut = await run(writeFanOut)
  const later = await run((api) => api.get('/bar', { after: [writeFanOut(api)] }))
  const ifAllWell = await run((api) => api.when(api.is(writeFanOut(api).status, 207), () => api.get('/bar').status))

  t.hasStrict(fanOut, { ok: false, status: 207 })
  t.strictSame(listStatuses(fanOut), [200, 200])
  t.equal(later.status, 424)
  t.equal(ifAllWell, 200)
})

t.test('one refused list does not blank the other rows of a flattened fan-out', async (t) => {
  const { app, run } = await setUp(t)
  const getList = (api, status) =>
    api.get('/reply', { query: { status, type: 'application/json', body: '[1,2]' } }).body

  const fanOut = await run((api) => api.each(getJson(api, [403, 200]), (status) =>
    api.each(getList(api, status), (id) => getProduct(api, id))))

  t.strictSame(listStatuses(fanOut), [424, 200, 200])
  t.equal(app.ran.length, 5)
})

t.test('`after` within a loop waits only for the call of the same item', async (t) => {
  const { run } = await setUp(t)

  const { second, third, first } = await run((api) => {
    const second = api.each(getJson(api, [404, 1]), (id) => api.get('/foo', { after: [getProduct(api, id)] }))
    return {
      second,
      third: api.each(second.results, (result) => getProduct(api, result.body.foo)),
      first: echoBody(api, api.each(getJson(api, [1]), (id) =>
        api.get('/foo', { after: [getProduct(api, id)] })).results[0].body.foo)
    }
  })

  t.strictSame(listStatuses(second), [424, 200])
  t.strictSame(listStatuses(third), [424, 200])
  t.equal(first, '1')
})

t.test('`after` waits for every call of a loop that returns a shape', async (t) => {
  const { run } = await setUp(t)
  const writeAfterLoop = (ids) => (api) => {
    const names = api.each(getJson(api, ids), (id) => getProduct(api, id).body.id)
    return api.get('/foo', { after: [names] }).status
  }

  t.equal(await run(writeAfterLoop([1, 2])), 200)
  t.equal(await run(writeAfterLoop([1, 404])), 424)
})

t.test('a fan-out can read calls and fan-outs from outside', async (t) => {
  const { run } = await setUp(t)

  const text = await run((api) => {
    const list = getJson(api, [1])
    const products = api.each(list, (id) => getProduct(api, id))
    const echoes = api.each(list, (id) => api.put('/echo', { body: [id, list, products.results[0].body.id] }))
    return echoes.results[0].body.text
  })

  t.equal(text, '[1,[1],"1"]')
})

t.test('in a group, the calls of a loop run item by item', async (t) => {
  const { app, run } = await setUp(t, { transaction: (run) => run(1) })

  await run((api) => {
    const list = getJson(api, [1, 2])
    return api.atomic(() => api.each(list, () => [api.post('/write'), api.post('/write')][1]))
  })

  t.strictSame(app.ran.map((name) => name.at(-1)), ['1', '2', '3', '2', '3'])
})

t.test('a call that leaves its loop through a variable is a fan-out', async (t) => {
  const { run } = await setUp(t)

  const first = await run((api) => {
    let inner
    api.each(getJson(api, [1, 2]), (id) => {
      inner = getProduct(api, id)
      return api.get('/foo')
    })
    return inner
  })

  t.strictSame(first.results.map(({ body }) => body.id), ['1', '2'])
})

t.test('plucked values go into a query, a path and a body', async (t) => {
  const { run } = await setUp(t)

  const { echo, fromCalls, nested, second } = await run((api) => {
    const rows = getJson(api, [{ id: 1, ref: null, tags: [{ name: 'a' }] }, { id: 2, ref: 5, tags: [] }])
    const ids = api.each(rows, (row) => row.id)
    const refs = api.each(rows, (row) => row.ref)
    const products = api.each(rows, (row) => ({ id: getProduct(api, row.id).body.id }))
    return {
      echo: api.put('/echo/{ids}', { path: { ids }, query: { id: ids, ref: refs }, body: { refs } }).body,
      fromCalls: echoBody(api, api.each(products, (product) => product.id)),
      nested: echoBody(api, api.each(rows, (row) => api.each(row.tags, (tag) => tag.name))),
      second: echoBody(api, [ids[1], products[1].id])
    }
  })

  t.hasStrict(echo, { url: '/echo/1,2?id=1&id=2&ref=5', text: '{"refs":[null,5]}' })
  t.equal(fromCalls, '["1","2"]')
  t.equal(nested, '[["a"],[]]')
  t.equal(second, '[2,"2"]')
})

t.test('a call whose plucked filter is empty is skipped, and so is what reads it', async (t) => {
  const { app, run } = await setUp(t)

  const { removal, reader, decided } = await run((api) => {
    const removal = api.delete('/echo', { query: { id: api.each(getJson(api, []), (row) => row.id) } })
    return {
      removal,
      reader: getProduct(api, removal.body.url).status,
      decided: api.when(api.not(api.is(removal.status, 200)), () => api.get('/foo'))
    }
  }, { throwOnError: true })

  t.strictSame(removal, { ok: false, status: 412, headers: {}, body: undefined, skipped: true })
  t.equal(reader, 412)
  t.equal(decided, undefined)
  t.equal(app.ran.length, 1)
})

t.test('a loop can go over the result of another', async (t) => {
  const { run } = await setUp(t)

  const values = await run((api) => {
    const ids = api.each(getJson(api, [{ id: 1 }, { id: 404 }]), (row) => row.id)
    const found = api.each(ids, (id) => getProduct(api, id).body.id)
    const fanOut = api.each(ids, (id) => getProduct(api, id))
    return {
      again: api.each(found, (id) => echoBody(api, id)),
      statuses: api.each(fanOut.results, (result) => result.status),
      lengths: [ids.length, found.length, fanOut.results.length],
      byIndex: [found[0], found[2]]
    }
  })

  t.strictSame(values, {
    again: ['"1"', undefined],
    statuses: [200, 404],
    lengths: [2, 2, 2],
    byIndex: ['1', undefined]
  })
})

t.test('a condition holds as in JavaScript, except for an empty array, on the server and in the result', async (t) => {
  const { app, run } = await setUp(t)
  const holding = [1, 'a', true, [0], {}, { 0: 0 }]
  const failing = [0, '', false, null, []]

  const values = await run((api) => api.each(getJson(api, [...holding, ...failing]), (value) => [
    api.when(value, () => api.put('/echo').status),
    api.when(api.not(value), () => 'no call')
  ]))

  t.strictSame(values, [...holding.map(() => [200, undefined]), ...failing.map(() => [undefined, 'no call'])])
  t.equal(app.ran.length, 1 + holding.length)
})

t.test('api.is compares as === does', async (t) => {
  const { run } = await setUp(t)

  const values = await run((api) => {
    const body = getJson(api, { one: 1, none: null, list: [7] })
    const conditions = [
      api.is(body.one, 1),
      api.is(body.one, '1'),
      api.is(body.none, null),
      api.is(body.missing, null),
      api.is(body.list.length, 1),
      api.is(api.each(body.list, (id) => ({ id })).length, 1)
    ]
    return conditions.map((condition) => [condition, api.when(condition, () => api.get('/foo').status)])
  })

  const [yes, no] = [[true, 200], [false, undefined]]
  t.strictSame(values, [yes, no, yes, no, yes, yes])
})

t.test('the server and the client agree on a number with more digits than JavaScript keeps', async (t) => {
  const { run } = await setUp(t)

  const values = await run((api) => {
    const { body } = api.get(jsonUrl('{"price":0.10000000000000001,"tiny":1e-400}'))
    const conditions = [api.is(body.price, 0.1), api.not(body.tiny)]
    return conditions.map((condition) => [condition, api.when(condition, () => api.get('/foo').status)])
  })

  t.strictSame(values, [[true, 200], [true, 200]])
})

t.test('a condition on a failed call never lets a write run', async (t) => {
  const { app, run } = await setUp(t)

  const values = await run((api) => {
    const { body, headers } = getProduct(api, 404)
    const conditions = [body.id, api.not(body.id), api.not(api.is(body.id, 1)), headers['content-type']]
    return conditions.map((condition) => api.when(condition, () => api.delete('/echo')))
  })

  t.strictSame(values, [undefined, undefined, undefined, undefined])
  t.equal(app.ran.length, 1)
})

t.test('the result of api.when can be read, tested, looped over and waited for', async (t) => {
  const { run } = await setUp(t)
  const write = (isOn) => (api) => {
    const flag = getJson(api, { isOn, list: [1] })
    const made = api.when(flag.isOn, () => getProduct(api, 1))
    const parts = api.when(flag.isOn, () => ({ call: api.get('/foo'), id: made.body.id }))
    return {
      read: echoBody(api, made.body.id),
      tested: api.when(made, (call) => echoBody(api, call.body.id)),
      member: api.when(api.is(parts.id, '1'), () => api.get('/foo').status),
      content: api.when(api.when(flag.isOn, () => flag.list), () => api.get('/foo').status),
      twice: api.when(api.when(made, (call) => call.body.id), (id) => echoBody(api, id)),
      shape: api.when(parts, ({ id }) => echoBody(api, id)),
      looped: api.each(api.when(flag.isOn, () => flag.list), (id) => echoBody(api, id)),
      waited: api.get('/bar', { after: [made, parts.call] }).status
    }
  }

  const on = await run(write(true), { throwOnError: true })
  const { waited, ...off } = await run(write(false), { throwOnError: true })

  const echoes = { read: '"1"', tested: '"1"', twice: '"1"', shape: '"1"', looped: ['1'] }
  t.strictSame(on, { ...echoes, member: 200, content: 200, waited: 200 })
  t.strictSame(Object.values(off), Array(7).fill(undefined))
  t.equal(waited, 200)
})

t.test('only what is returned is downloaded', async (t) => {
  const { run, responses } = await setUp(t)
  const body = JSON.stringify({ rows: [{ id: 1, more: 'secret' }], owner: { name: 'secret' }, more: 'secret' })

  const values = await run((api) => {
    const getSource = () => api.get(replyUrl({ type: 'application/json', body, etag: '"1"', 'x-more': 'secret' }))
    const source = getSource()
    getSource()
    return {
      ids: api.each(source.body.rows, (row) => row.id),
      marks: api.each(getSource().body.rows, () => 'mark'),
      hasOwner: api.when(source.body.owner, () => ({ shown: true, hidden: source.body.more })).shown,
      hasIds: api.when(api.each(getSource().body.rows, (row) => row.more), () => true),
      etag: source.headers.ETag,
      isOk: api.each(source.body.rows, getSource).ok
    }
  })

  t.strictSame(values, { ids: [1], marks: ['mark'], hasOwner: true, hasIds: true, etag: '"1"', isOk: true })
  t.notMatch(await responses[0], 'secret')
})

t.test('throwOnError rejects with the call that failed first, returned or not', async (t) => {
  const { run } = await setUp(t, {}, { throwOnError: true })
  const failure = { status: 404, body: { id: '404' }, headers: { 'content-type': /json/ } }

  await t.rejects(run((api) => ({ product: getProduct(api, 404).body })), {
    ...failure,
    call: 'product',
    message: 'GET /products/{id} ("product") failed with status 404'
  })
  await t.rejects(run((api) => getProduct(api, getProduct(api, 404).body.id)), { ...failure, call: 'call 1' })
  await t.rejects(run((api) => ({ all: api.each(getJson(api, [1, 404]), (id) => getProduct(api, id)) })), {
    ...failure,
    call: 'all'
  })
  await t.rejects(run((api) => api.each(getJson(api, [1, 404]), (id) => ({ maker: getProduct(api, id) }))), {
    ...failure,
    call: 'maker'
  })
  await t.rejects(run((api) => ({ rows: api.each(getJson(api, {}).none, (id) => [getProduct(api, id)]) })), {
    call: 'rows',
    status: 424,
    message: /^api\.each \("rows"\) failed with status 424: Not run/
  })
  await t.resolves(run((api) => getProduct(api, 404), { throwOnError: false }))
})

t.test('a status that api.is names is no failure, for that call alone', async (t) => {
  const { run } = await setUp(t, {}, { throwOnError: true })

  const missing = await run((api) => api.each(getJson(api, [1, 404]), (id) => api.is(getProduct(api, id).status, 404)))

  t.strictSame(missing, [false, true])
  await t.rejects(run((api) => api.is(getProduct(api, 404).status, 403)), { status: 404 })
  await t.rejects(run((api) => api.is(getProduct(api, 404).body.status, 404)), { status: 404 })
  await t.rejects(run((api) => [api.is(getProduct(api, 1).status, 404), getProduct(api, 404)]), { call: '1' })
})
