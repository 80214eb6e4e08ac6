import t from 'tap'
import { assertRefused, createApp, jsonUrl, post, run } from '../helpers/app.mjs'
import { SKIPPED } from './blog.mjs'

const SOURCE = {
  posts: [{ id: 1, tags: ['a b', null] }, { id: null, tags: [] }, {}, { id: 'x&y', tags: ['c'] }],
  nulls: [{ id: null }],
  none: [],
  star: { '*': 'literal' },
  ids: [1, null, 2],
  text: 'say "hi"\n',
  empty: '',
  missing: null
}

async function echo (app, call) {
  const { result } = await run(app, { a: jsonUrl(SOURCE), result: { url: '/echo', ...call } })
  return result
}

t.test('in a body, "*" collects one value from each element and keeps its position', async (t) => {
  const app = await createApp(t)
  const cases = [
    ['/a/body/posts/*/id', '[1,null,null,"x&y"]'],
    ['/a/body/posts/*/tags/*', '[["a b",null],[],null,["c"]]'],
    ['/a/body/none/*/id', '[]'],
    ['/a/body/star/*', '"literal"']
  ]

  for (const [pointer, expected] of cases) {
    const { body } = await echo(app, { method: 'POST', use: { '/body': pointer } })
    t.equal(body.text, expected)
  }
})

t.test('in a URL or header, "*" leaves out what is missing or null', async (t) => {
  const app = await createApp(t)
  const use = {
    '{ids}': '/a/body/posts/*/id',
    '{none}': '/a/body/nulls/*/id',
    '/headers/accept': '/a/body/posts/*/tags'
  }

  const { body } = await echo(app, { url: '/echo/{ids}?ids={ids}&none={none}', use })

  t.equal(body.url, '/echo/1,x%26y?ids=1,x%26y&none=')
  t.equal(body.headers.accept, 'a b,c')
})

t.test('"/query/name" adds a parameter, once for each element of an array', async (t) => {
  const app = await createApp(t)
  const cases = [
    ['/echo', { '/query/id': '/a/body/posts/*/id' }, '/echo?id=1&id=x%26y'],
    ['/echo?x=1', { '/query/id': '/a/body/ids', '/query/a&b~1': '/a/status' }, '/echo?x=1&id=1&id=2&a%26b%2F=200'],
    ['/echo?', { '/query/q': '/a/body/empty' }, '/echo?q='],
    ['/echo?x=1&', { '/query/q': '/a/status' }, '/echo?x=1&q=200'],
    ['/echo#top?', { '/query/q': '/a/status' }, '/echo?q=200'],
    ['/echo?s={s}', { '/query/q': '/a/status', '{s}': '/a/status' }, '/echo?s=200&q=200']
  ]

  for (const [url, use, expected] of cases) t.equal((await echo(app, { url, use })).body.url, expected)
})

t.test('a request never loses its filter', async (t) => {
  const app = await createApp(t)
  const remove = (pointer) => echo(app, { method: 'DELETE', use: { '/query/id': pointer } })

  t.strictSame(await remove('/a/body/none'), SKIPPED)
  t.strictSame(await remove('/a/body/nulls/*/id'), SKIPPED)
  for (const pointer of ['/a/body/missing', '/a/body/nothing', '/a/body/posts', '/a/body/text/*']) {
    t.equal((await remove(pointer)).status, 424, pointer)
  }
  t.notOk(app.ran.includes('result'))
})

t.test('"-" creates the array that it appends to', async (t) => {
  const app = await createApp(t)

  const inner = await echo(app, { method: 'POST', use: { '/body/ids/-': '/a/status' } })
  const whole = await echo(app, { method: 'POST', use: { '/body/-/id': '/a/status' } })

  t.strictSame([inner.body.text, whole.body.text], ['{"ids":[200]}', '[{"id":200}]'])
})

t.test('a string that is the whole of a text body arrives as the literal would', async (t) => {
  const app = await createApp(t)
  const send = async (type, fields) => {
    const { body } = await echo(app, { method: 'POST', headers: { 'content-type': type }, ...fields })
    return body.text
  }

  for (const type of ['text/plain', 'application/json']) {
    for (const key of ['text', 'empty', 'ids']) {
      t.equal(await send(type, { use: { '/body': `/a/body/${key}` } }), await send(type, { body: SOURCE[key] }))
    }
  }
})

t.test('a place that is given twice, or a query place without one name, refuses the batch', async (t) => {
  const app = await createApp(t)
  const cases = [
    ['"/headers/Accept":"/a/body","/headers/accept":"/a/status"', /has the place "\/headers\/accept" twice/],
    ['"/query/a":"/a/body","/query/a":"/a/status"', /has the place "\/query\/a" twice/],
    ['"/query":"/a/body"', /has the place "\/query". Use/],
    ['"/query/":"/a/body"', /has the place "\/query\/". Use/]
  ]

  for (const [use, message] of cases) {
    const response = await post(app, `{"a":"/foo","b":{"url":"/foo","use":{${use}}}}`)
    assertRefused(t, app, response, 400, 'INVALID_CALL', message)
  }
})

t.test('each item of a fan-out gets an idempotency key of its own', async (t) => {
  const app = await createApp(t, { callHeaders: ['x-account'] })
  async function listKeys (items, key, fields) {
    const charge = { method: 'POST', url: '/echo', headers: { 'idempotency-key': key }, use: { '/body': 'item' } }
    const { loop } = await run(app, { list: jsonUrl(items), loop: { ...charge, ...fields, each: '/list/body' } })
    return loop.results.map(({ body }) => body.headers['idempotency-key'])
  }
  const keyFrom = (pointer) => ({ use: { '/body': 'item', '/headers/idempotency-key': pointer } })

  const [first, second, repeated] = await listKeys(['a', 'b', 'a'], 'k')

  t.match(first, /^[\da-f]{8}-[\da-f]{4}-8[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/)
  t.equal(new Set([first, second, repeated]).size, 3, 'equal items are two writes')
  t.strictSame(await listKeys(['b', 'a'], 'k'), [second, first], 'the key follows the item, and not its index')
  t.strictSame(await listKeys(['a'], '"k"'), [`"${first}"`], 'quotes are kept')
  t.strictNotSame(await listKeys(['a'], 'other'), [first])
  t.strictNotSame(await listKeys(['a'], 'k', { method: 'PUT' }), [first])
  t.strictNotSame(await listKeys(['a'], 'k', { url: '/echo/x' }), [first])
  t.strictSame(await listKeys(['a', 'b'], 'k', keyFrom('item')), ['a', 'b'], 'a key from the item is kept')
  t.equal(new Set(await listKeys(['a', 'b'], 'k', keyFrom('/list/status'))).size, 2, 'a key from outside is not')
  const inHeader = (name) => ({ use: { [`/headers/${name}`]: 'item' } })
  const [forAccountA] = await listKeys(['a'], 'k', inHeader('x-account'))
  t.equal((await listKeys(['b', 'a'], 'k', inHeader('x-account')))[1], forAccountA, "the app's header is part of it")
  t.strictSame(await listKeys(['v1'], 'k', inHeader('if-match')), await listKeys(['v2'], 'k', inHeader('if-match')))
  t.strictSame(await listKeys(['a'], '', { use: {} }), [''], 'an empty key is no key')
})

t.test('each call of a row gets an idempotency key of its own, and a plain call keeps its key', async (t) => {
  const app = await createApp(t)
  const charge = { method: 'POST', url: '/echo', headers: { 'idempotency-key': 'k' } }

  const { loop, plain } = await run(app, {
    list: jsonUrl([1, 2]),
    loop: { each: '/list/body', calls: { a: charge, b: charge } },
    plain: charge
  })

  const keys = loop.rows.flatMap(Object.values).map(({ body }) => body.headers['idempotency-key'])
  t.equal(new Set(keys).size, 4)
  t.equal(plain.body.headers['idempotency-key'], 'k')
})
