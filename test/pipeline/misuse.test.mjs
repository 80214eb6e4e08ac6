import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { getProduct } from './set-up.mjs'

let sentCount = 0
const run = createPipeline({
  async fetch (_url, { body }) {
    sentCount++
    const results = Object.keys(JSON.parse(body)).map((name) => [name, { status: 200, headers: {} }])
    return Response.json(Object.fromEntries(results))
  }
})

/** Each case is a function of `api` and one call, and the message of the TypeError that it must get. */
function testMisuses (title, cases) {
  t.test(title, async (t) => {
    sentCount = 0
    for (const [write, message] of cases) {
      await t.rejects(run((api) => write(api, api.get('/me'))), { name: 'TypeError', message }, String(write))
    }
    t.equal(sentCount, 0, 'nothing is sent')
  })
}

const NOT_ARRIVED = /has not arrived.* in path, query, headers or body.*api\.each/
const NOT_ASYNC = /cannot be async/
const NOT_PLUCKED = /only if its function returns one member/
const MAY_BE_UNDEFINED = /may be undefined.*api\.when\(result, fn\)/
const LEFT_ITS_LOOP = /from inside api\.each is used outside it/

const put = (api, body) => api.put('/echo', { body })

testMisuses('a pending value cannot be used as a real one', [
  [(_api, { body }) => `/users/${body.id}`, /^Cannot convert body\.id, which has not arrived/],
  [(_api, { body }) => body.id + 1, NOT_ARRIVED],
  [(_api, { body }) => body.id > 1, NOT_ARRIVED],
  [(_api, { body }) => ({ ...body }), NOT_ARRIVED],
  [(_api, { body }) => [...body], /^Cannot iterate over body,/],
  [(_api, { body }) => body.map(String), /^Cannot call body\.map,/],
  [(_api, { body }) => JSON.stringify(body), NOT_ARRIVED],
  [(_api, { body }) => 'id' in body, NOT_ARRIVED],
  [(_api, { body }) => Object.hasOwn(body, 'id'), NOT_ARRIVED],
  [(_api, me) => ({ ...me }), /^Cannot list the keys of this value,/],
  [(_api, { body }) => { body.id = 1 }, /^Cannot change body,/],
  [(_api, me) => ({ name: me.name }), /A call has no "name". Write \.body\.name/],
  [(_api, { body }) => delete body.id, NOT_ARRIVED],
  [(api, { body }) => api.get('/foo', { query: body }), NOT_ARRIVED],
  [(api, { body }) => api.get(body.next), /URL as text/],
  [(_api, { body }) => new Map([['me', { body }]]), /arrays and plain objects/],
  [(_api, { body }) => ({ body, toJSON () {} }), /arrays and plain objects/]
])

testMisuses('no function can be async, and none leaves an unhandled rejection', [
  [async (_api, me) => { await me }, NOT_ASYNC],
  [(api) => api.atomic(async () => {}), NOT_ASYNC],
  [(api, me) => api.each(me.body, async (id) => getProduct(api, id)), NOT_ASYNC],
  [(api, me) => api.each(me.body, (id) => [1, 2].map(async () => getProduct(api, id))), NOT_ASYNC],
  [(api, me) => api.when(me.body, async () => getProduct(api, await 1)), NOT_ASYNC],
  [(api) => { (async () => put(api, (await put(api, 1)).body))() }, NOT_ASYNC],
  [(api) => ({ user: (async () => getProduct(api, 1))() }), NOT_ASYNC],
  [(api) => ({ user: (async () => ({ id: getProduct(api, 1).body.id }))() }), NOT_ASYNC],
  [(api) => ({ user: (async () => getProduct(api, await 1))() }), NOT_ASYNC]
])

testMisuses('no part of a request is ignored', [
  [(api) => api.delete('/items', { params: { id: 1 } }), /does not take "params". Write path or query/],
  [(api) => api.post('/items', { json: {} }), /It takes path, query, headers, body, after/],
  [(api, me) => api.delete('/items', { dependsOn: [me] }), /Write after/],
  [(api) => api.delete('/items', { group: 'a' }), /api\.atomic/],
  [(api) => api.post('/items', {}, { headers: {} }), /api\.post has too many arguments/],
  [(api) => api.post('/items', 'text'), /takes an object/],
  [(api) => api.delete('/items', { query: 'id=1' }), /"query" takes an object or URLSearchParams/],
  [(api) => api.delete('/items', { query: new Map([['id', 1]]) }), /"query" takes an object/],
  [(api) => api.delete('/items', { headers: new Map() }), /"headers" takes an object or Headers/],
  [(api) => api.delete('/items', { headers: { 'If-Match': 1, 'if-match': 2 } }), /given twice/],
  [(api) => api.delete('/items/:id', { path: { id: 1 } }), /has no \{id\}/],
  [(api) => api.get('/products/{id}'), /needs a value in \{ path: \{ id \} \}/],
  [(api) => api.get('/products/{constructor}', { path: {} }), /needs a value/],
  [(api) => getProduct(api, { a: 1 }), /takes text/],
  [(api) => getProduct(api, () => 1), /takes text/],
  [(api, me) => api.get('/foo', { after: me }), /"after" takes calls in an array/],
  [(api, me) => api.get('/foo', { after: [me.body] }), /"after" takes calls/],
  [(api) => api.get('/foo', { after: ['me'] }), /"after" takes calls/],
  [(api, me) => api.get('/foo', { after: [api.each(me.body, (id) => id)] }), /"after" takes calls/],
  [(api, me) => api.get('/foo', { after: [api.when(me.body, () => ({ a: 1 })).a] }), /"after" takes calls/]
])

const cyclic = {}
cyclic.self = cyclic

testMisuses('a body holds only what JSON can', [
  [(api) => put(api, Promise.resolve({ a: 1 })), /body is \[object Promise\]/],
  [(api) => put(api, { tags: new Set([1]) }), /body\.tags is \[object Set\]/],
  [(api) => put(api, [new Map([[1, 2]])]), /body\.0 is \[object Map\]/],
  [(api) => put(api, { file: new Blob(['a']) }), /body\.file is \[object Blob\]/],
  [(api) => put(api, new ReadableStream()), /ReadableStream/],
  [(api) => put(api, () => 1), /body is a function/],
  [(api) => put(api, cyclic), /body\.self contains itself/],
  [(api) => put(api, { id: 1n }), /BigInt/]
])

testMisuses('a call takes only what the server can point to', [
  [(api, me) => getProduct(api, me), /Pass its \.body/],
  [(api, me) => api.each(me.body, (id) => getProduct(api, getProduct(api, id))), /Pass its \.body/],
  [(api, me) => getProduct(api, me.id), /A call has no "id"/],
  [(api, me) => api.when(me.ok, () => put(api, 1)), /cannot read "ok".*after: \[call\] for any 2xx/],
  [(api, me) => put(api, api.not(me.body)), /Pass api\.is and api\.not to api\.when/],
  [(api, me) => put(api, { note: api.when(me.body, () => 'a') }), MAY_BE_UNDEFINED],
  [(api, me) => put(api, api.when(me.body, () => ({ a: 1 })).a), /only values from results/],
  [(api, me) => put(api, api.each(me.body, (row) => ({ id: row.id }))), NOT_PLUCKED],
  [(api, me) => put(api, api.each(me.body, () => me.body.id)), NOT_PLUCKED],
  [(api, me) => put(api, api.each(me.body, (row) => api.when(row.isOn, () => row).id)), NOT_PLUCKED],
  [(api, me) => put(api, api.each(me.body, (row) => row.id).length), /cannot take "length"/],
  [(api, me) => api.get('/foo', { query: { id: [1, api.each(me.body, (id) => id)] } }), /whole value of "id"/]
])

testMisuses('api.each', [
  [(api) => api.each([1], (id) => getProduct(api, id)), /write list\.map/],
  [(api, me) => api.each(me, (id) => getProduct(api, id)), /Pass its \.body/],
  [(api, me) => api.each(me.body, () => me), /must return a call/],
  [(api, me) => api.each(me.body, (id, index) => put(api, { id, index }).status), /passes no index/],
  [(api, me) => api.each(me.body, () => {}), /must return a call/],
  [(api, me) => api.each(me.body, (id) => api.atomic(() => getProduct(api, id))), /around api\.each/],
  [(api, me) => {
    const ids = []
    api.each(me.body, (row) => ids.push(row.id))
    return ids
  }, LEFT_ITS_LOOP],
  [(api, me) => {
    const bodies = []
    api.each(me.body, (id) => bodies.push(getProduct(api, id).body))
    return put(api, bodies)
  }, LEFT_ITS_LOOP],
  [(api, me) => {
    const rows = api.each(me.body, (id) => ({ id, name: getProduct(api, id).body.name }))
    return api.each(rows, (row) => put(api, row.id))
  }, NOT_PLUCKED],
  [(api, me) => {
    const lists = api.each(me.body, (row) => api.each(row.lines, (line) => line.id))
    return api.each(lists[0], (id) => getProduct(api, id))
  }, NOT_PLUCKED],
  [(api, me) => {
    const nested = api.each(me.body, (row) => api.each(row.lines, () => getProduct(api, row.id)))
    return put(api, nested.results[0].body)
  }, NOT_PLUCKED]
])

testMisuses('conditions', [
  [(api) => api.when(true, () => 1), /write if/],
  [(api) => api.not(true), /write !/],
  [(api) => api.is(1, 1), /pending value first/],
  [(api, me) => api.when(me, () => 1), /Pass its \.body/],
  [(api, me) => api.is(me.body.id, me.body.id), /compares with text/],
  [(api, me) => api.is(me.body.id, undefined), /compares with text/],
  [(api, me) => api.is(me.body.id, NaN), /compares with text/],
  [(api, me) => api.is(me.body.id, -(2 ** 53)), /a number this large/],
  [(api, me) => api.not(api.when(me.body, () => me.body.id)), /Negate the condition/],
  [(api, me) => api.not(api.is(api.when(me.body, () => me.body).role, 'admin')), /Negate the condition/],
  [(api, me) => api.when(api.is(api.when(me.body, () => me.body.id), 1), () => put(api, 1)), MAY_BE_UNDEFINED],
  [(api, me) => api.when(api.when(me.body, () => false), () => put(api, 1)), /can never hold/],
  [(api, me) => api.when(me.body, () => put(api, 1), () => put(api, 2)), /api\.when has too many arguments/],
  [(api, me) => {
    let role = 'viewer'
    api.when(me.body.isAdmin, () => { role = 'admin' })
    return put(api, { role })
  }, /always runs, so it cannot set variables/],
  [(api, me) => {
    let product
    const getOnce = () => (product ??= getProduct(api, 1).body)
    api.when(me.body.isAdmin, getOnce)
    return put(api, getOnce().id)
  }, /from inside api\.when is used outside it/]
])

t.test('a pending value and an api belong to their own run', async (t) => {
  let earlier
  await run((api) => { earlier = { api, call: api.get('/foo') } })

  await t.rejects(run((api) => getProduct(api, earlier.call.body)), { name: 'TypeError', message: /its own run/ })
  await t.rejects(async () => await earlier.call, { name: 'TypeError', message: NOT_ARRIVED })
  t.throws(() => earlier.api.get('/foo'), { name: 'TypeError', message: NOT_ASYNC })
})

t.test('an unknown or malformed option is a TypeError', async (t) => {
  const write = (api) => api.get('/foo')

  t.throws(() => createPipeline({ baseUrl: '/api' }), { name: 'TypeError', message: /does not take "baseUrl"/ })
  t.throws(() => createPipeline('/batch'), { name: 'TypeError', message: /takes an object/ })
  t.throws(() => createPipeline({ queryArrays: 'brackets' }), { name: 'TypeError', message: /"comma" or "repeat"/ })
  t.throws(() => run.stream(write), { name: 'TypeError', message: /must return an object/ })
  await t.rejects(run(write, { headers: {} }), { name: 'TypeError', message: /run does not take "headers"/ })
  await t.rejects(run(write, { throwOnError: 'no' }), { name: 'TypeError', message: /true or false/ })
  await t.resolves(run(write, { headers: undefined }), 'an option that is undefined is not given')
})
