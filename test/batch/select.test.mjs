import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { assertRefused, createApp, jsonUrl, post, replyUrl, run } from '../helpers/app.mjs'
import { checkProperty } from '../helpers/property.mjs'
import { createBlog, readUser } from './blog.mjs'

t.test('`select` keeps the status and the listed parts', async (t) => {
  const app = await createBlog(t)
  const select = (...pointers) => ({ url: '/users/1', select: pointers })

  const results = await run(app, {
    nothing: select(),
    status: select('/status'),
    some: select('/body/name', '/headers/ETag', '/headers/missing'),
    all: select('/body', '/headers'),
    whole: { url: '/users/1', select: null },
    failed: { url: '/users/404', select: [] }
  })

  t.strictSame([results.nothing, results.status], [{ status: 200, headers: {} }, { status: 200, headers: {} }])
  t.strictSame(results.some, { status: 200, headers: { etag: '"1"' }, body: { name: 'user 1' } })
  t.strictSame(results.all, results.whole)
  t.hasStrict(results.failed, { status: 404, headers: { etag: '"404"' }, body: { id: 404 } })
})

t.test('what `select` keeps of a body', async (t) => {
  const app = await createApp(t, { envelope: false })
  const long = 'x'.repeat(3000)
  const cases = [
    ['{"id": 12345678901234567890, "f": 1.0, "b": 2}', ['/id', '/f'], '{"id":12345678901234567890,"f":1.0}'],
    ['{"a":1}', ['/missing', '/constructor'], '{}'],
    ['{"a":{"b":1,"c":2},"d":3}', ['/a/b', '/a'], '{"a":{"b":1,"c":2}}'],
    ['[{"a":1,"b":2},{"b":3},null,4]', ['/*/a'], '[{"a":1},{},null,4]'],
    ['[0,1,{"a":2,"b":2},3,4,5]', ['/2/a', '/4', '/9'], '[null,null,{"a":2},null,4]'],
    ['[{"a":1,"b":2},{"a":3,"b":4}]', ['/*/a', '/1/b'], '[{"a":1},{"a":3,"b":4}]'],
    ['[1]', ['/5'], '[]'],
    ['{"items":[{"a":1}],"name":"x","b":1}', ['/items/length', '/name/length'], '{"items":[{"a":1}],"name":"x"}'],
    ['{"*":1,"0":2,"a/~b":3,"\\u00e9":4,"c":5}', ['/*', '/0', '/a~1~0b', '/é'], '{"*":1,"0":2,"a/~b":3,"\\u00e9":4}'],
    [`{"a":"${long}","b":1}`, ['/a'], `{"a":"${long}"}`],
    ['7', ['/a'], '7']
  ]

  for (const [json, pointers, expected] of cases) {
    const select = pointers.map((pointer) => `/body${pointer}`)
    const response = await post(app, { a: { url: jsonUrl(json), select } })
    t.equal(response.body, `{"a":${expected}}`)
  }
})

t.test('a body that is not JSON is kept whole', async (t) => {
  const app = await createApp(t)
  const select = ['/body/a']

  const { text, binary, broken } = await run(app, {
    text: { url: replyUrl({ type: 'text/plain', body: '{"b":1}' }), select },
    binary: { url: replyUrl({ hex: 'ff' }), select },
    broken: { url: jsonUrl('{"a":'), select }
  })

  t.strictSame([text.body, binary.body, binary.encoding, broken.body], ['{"b":1}', '/w==', 'base64', '{"a":'])
})

t.test('every selected pointer finds what it finds in the whole body', async (t) => {
  const app = await createApp(t, { dispatch: 'direct' }, { logger: false })
  const step = fc.constantFrom('a', 'b', '0', '1', '*', 'length')
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, fc.constantFrom(null, 0, 'text'), fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(step, tie('value'), { maxKeys: 3, noNullPrototype: true }))
  }))
  const follow = (found, [first, ...rest]) => {
    if (first === undefined) return found
    if (first === '*' && Array.isArray(found)) return found.map((element) => follow(element, rest))
    return follow(found?.[first], rest)
  }

  await checkProperty(t, fc.tuple(value, fc.array(fc.array(step, { maxLength: 3 }), { minLength: 1, maxLength: 4 })),
    async ([body, paths]) => {
      const select = paths.map((path) => ['/body', ...path].join('/'))
      const { a } = await run(app, { a: { url: jsonUrl(JSON.stringify(body)), select } })
      for (const path of paths) assert.deepEqual(follow(a.body, path), follow(body, path))
    })
})

t.test('references see the whole result, and cookies still reach the caller', async (t) => {
  const app = await createBlog(t)

  const response = await post(app, {
    list: { url: replyUrl({ type: 'application/json', body: '[1,2]', 'set-cookie': 'a=1' }), select: [] },
    users: readUser('item', { each: '/list/body', select: ['/body/name'] }),
    again: readUser('item/body/id', { each: '/users/results', select: ['/results/*/body/id'] })
  })

  const { users, again } = response.json()
  t.strictSame(users.results.map(({ body }) => body), [{ name: 'user 1' }, { name: 'user 2' }])
  t.strictSame(again.results.map(({ body }) => body), [{ id: 1 }, { id: 2 }])
  t.strictSame(response.headers['set-cookie'], ['a=1'])
})

t.test('what is not selected, and not read by another call, stops counting towards the byte limits', async (t) => {
  const app = await createApp(t, { maxBatchBytes: 250, concurrency: 1 })
  const large = { url: jsonUrl({ id: 1, text: 'x'.repeat(200) }), select: ['/body/id'] }
  const batch = { a: large, b: large, list: jsonUrl([0, 0]), copies: { ...large, each: '/list/body' } }

  const { b, copies } = await run(app, batch)

  t.strictSame([b.body, ...copies.results.map(({ body }) => body)], [{ id: 1 }, { id: 1 }, { id: 1 }])
})

t.test('a malformed `select` refuses the batch', async (t) => {
  const app = await createApp(t)

  for (const pointer of ['', 'body/a', '/name', '/results/*/body', '/body/~', `/body${'/a'.repeat(32)}`, 1, null]) {
    const response = await post(app, { a: { url: '/foo', select: [pointer] } })
    assertRefused(t, app, response, 400, 'INVALID_CALL', /^Call "a": "select" has the bad pointer/)
  }
  const response = await post(app, { a: { url: '/foo', select: '/body' } })
  assertRefused(t, app, response, 400, 'INVALID_CALL', /"select" must be a JSON array/)
})
