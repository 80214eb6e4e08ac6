import t from 'tap'
import { assertRefused, jsonUrl, post, replyUrl, run, statuses } from '../helpers/app.mjs'
import { createBlog, createUser, outline, readUser, SKIPPED } from './blog.mjs'

const when = (condition, more) => ({ url: '/foo', when: condition, ...more })
const statusIs = (name, status) => ({ value: `${name}/status`, is: status })

/** Says whether a call with the given condition, written as JSON text, runs after a call that answers `json`. */
async function runsAfter (app, json, condition) {
  const { call } = await run(app, `{"a":"${jsonUrl(json)}","call":{"url":"/foo","when":${condition}}}`)
  return { 200: true, 412: false }[call.status]
}

t.test('a pointer holds unless it finds nothing, null, false, 0, "" or []', async (t) => {
  const app = await createBlog(t)
  const zeros = ['0', '-0.0', '0e7', '1e-400']
  const falsy = ['{}', ...['null', 'false', ...zeros, '""', '[]', '[ ]'].map((value) => `{"v":${value}}`)]
  const truthy = ['true', '1', '1e-300', '"0"', '"false"', '[0]', '{}'].map((value) => `{"v":${value}}`)

  for (const json of [...falsy, ...truthy]) {
    t.equal(await runsAfter(app, json, '"/a/body/v"'), truthy.includes(json), json)
    t.equal(await runsAfter(app, json, '{"not":"/a/body/v"}'), falsy.includes(json), `not ${json}`)
  }
})

t.test('`is` compares scalars by value, and without conversion', async (t) => {
  const app = await createBlog(t)
  const cases = [
    ['1.0', '1', true],
    ['1200', '1.2E3', true],
    ['-0.05', '-5e-2', true],
    ['-1', '1', false],
    ['-0', '0', true],
    ['0.10000000000000001', '0.1', true],
    ['0.1000000000000001', '0.1', false],
    ['9007199254740993', '9007199254740992', false],
    ['-12000000000000000000', '-0.120e20', true],
    ['1e400', '2e400', false],
    ['12345678901234567890', '12345678901234567890', true],
    ['12345678901234567890', '12345678901234567891', false],
    ['"é"', '"\\u00e9"', true],
    ['"1"', '1', false],
    ['0', 'false', false],
    ['null', 'null', true],
    ['[1]', '1', false]
  ]

  for (const [value, literal, expected] of cases) {
    const condition = `{"value":"/a/body/v","is":${literal}}`
    t.equal(await runsAfter(app, `{"v":${value}}`, condition), expected, `${value} is ${literal}`)
  }
  t.equal(await runsAfter(app, '{}', '{"value":"/a/body/v","is":null}'), false, 'a missing member is not null')
})

t.test('a condition reads the length of an array or string, and whether a "*" collects anything', async (t) => {
  const app = await createBlog(t)
  const json = '{"list":[{},{}],"none":[],"text":"é😀","film":{"length":0},"number":1}'
  const cases = [
    ['{"value":"/a/body/list/length","is":2}', true],
    ['{"value":"/a/body/text/length","is":3}', true],
    ['"/a/body/none/length"', false],
    ['"/a/body/film/length"', false],
    ['"/a/body/number/length"', false],
    ['"/a/body/missing/length"', false],
    ['"/a/body/list/*/id"', true],
    ['"/a/body/none/*/id"', false]
  ]

  for (const [condition, expected] of cases) t.equal(await runsAfter(app, json, condition), expected, condition)
})

t.test('a condition on the results of a fan-out holds if there are any', async (t) => {
  const app = await createBlog(t)

  const results = await run(app, {
    lists: jsonUrl({ some: [1], none: [] }),
    some: readUser('item', { each: '/lists/body/some' }),
    none: readUser('item', { each: '/lists/body/none' }),
    afterSome: when(['/some/results', '/some/results/0']),
    afterNone: when('/none/results'),
    compared: when({ value: '/some/results', is: 1 })
  })

  t.hasStrict(statuses(results), { afterSome: 200, afterNone: 412, compared: 412 })
})

t.test('"create it if the read was a 404" is one batch', async (t) => {
  const app = await createBlog(t)
  const create = { method: 'POST', url: '/echo', when: statusIs('/read', 404) }
  const upsert = (id) => ({ read: `/users/${id}`, create })

  const missing = await run(app, upsert(404))
  const existing = await run(app, upsert(1))

  t.strictSame(statuses(missing), { read: 404, create: 200 })
  t.strictSame(existing.create, SKIPPED)
})

t.test('a condition never fails open', async (t) => {
  const app = await createBlog(t)

  const results = await run(app, {
    failed: '/users/404',
    skipped: when(statusIs('/failed', 200)),
    onBody: when('/failed/body/id'),
    onHeader: when({ not: '/failed/headers/x-locked' }),
    onSkipped: when({ not: '/skipped/body/locked' }),
    onSkippedStatus: when({ not: statusIs('/skipped', 200) })
  })

  t.strictSame(statuses(results), {
    failed: 404, skipped: 412, onBody: 424, onHeader: 424, onSkipped: 412, onSkippedStatus: 412
  })
  t.strictSame(app.ran, ['failed'])
})

t.test('nor does one on a body that cannot be read, or on a whole result that failed', async (t) => {
  const app = await createBlog(t)
  const unlessLocked = (name) => when({ not: `/${name}/body/locked` })

  const results = await run(app, {
    cutOff: jsonUrl('{"locked":true'),
    binary: replyUrl({ hex: 'ff' }),
    empty: replyUrl({ status: 204 }),
    list: jsonUrl([1, 403]),
    loop: { each: '/list/body', calls: { pay: readUser('item') } },
    afterCutOff: unlessLocked('cutOff'),
    afterBinary: unlessLocked('binary'),
    afterEmpty: unlessLocked('empty'),
    innerBody: when({ not: '/list/body/5/body' }),
    ship: { each: '/loop/rows', calls: { ship: when('item/pay') } }
  })

  t.hasStrict(statuses(results), { afterCutOff: 424, afterBinary: 424, afterEmpty: 200, innerBody: 200 })
  t.match(results.afterCutOff.body.message, 'leads into a body that is not JSON')
  t.strictSame(outline(results.ship), [{ ship: 200 }, { ship: 424 }])
})

t.test('a condition that could never see its value refuses the batch', async (t) => {
  const app = await createBlog(t, { responseHeaders: ['etag', 'set-cookie'] })
  const others = {
    list: jsonUrl([1]),
    users: readUser('item', { each: '/list/body' }),
    loop: { each: '/list/body', calls: { user: readUser('item') } }
  }
  const cases = [
    [when({ value: '/list/body/*/ok', is: true }), /never equals a literal/],
    [when({ not: '/loop/rows/0/typo/body' }), /the rows of "loop" have no call "typo"/],
    [when({ not: 'item/typo/body' }, { each: '/loop/rows' }), /the rows of "loop" have no call "typo"/],
    [when({ not: '/users/results/first/body' }), /"first" is no index/],
    [when({ not: 'item/locked' }, { each: '/users/results' }), /that result has no "locked"/],
    [when({ not: '/list/headers/X-Locked' }), /never show that header/],
    [when({ not: '/list/headers/set-cookie' }), /never show that header/],
    [when({ not: statusIs('/list', '200') }), /a status is a number/],
    [{ each: '/list/body', when: 'item/paid', calls: {} }, /put the condition on the calls of the row/]
  ]

  for (const [call, message] of cases) {
    assertRefused(t, app, await post(app, { ...others, call }), 400, 'INVALID_CALL', message)
  }
  const call = when(['/loop/rows/length', '/users/results/0/headers/ETag/length', { not: statusIs('/list/body', 1) }])
  t.equal((await run(app, { ...others, call })).call.status, 200)
})

t.test('conditions are tested in order, and before the failures of dependencies count', async (t) => {
  const app = await createBlog(t)
  const succeeded = statusIs('/failed', 200)

  const results = await run(app, {
    failed: '/users/404',
    guarded: readUser('/failed/body/id', { when: [succeeded, '/failed/body/id'] }),
    unguarded: when(['/failed/body/id', succeeded]),
    holdsButFails: readUser('/failed/body/id', { when: { not: succeeded } }),
    twice: when({ not: { not: succeeded } }),
    noConditions: when([])
  })

  t.strictSame(statuses(results), {
    failed: 404, guarded: 412, unguarded: 424, holdsButFails: 424, twice: 412, noConditions: 200
  })
})

t.test('what reads a skipped call is skipped, and what only waits for it runs with its cookies', async (t) => {
  const app = await createBlog(t)

  const results = await run(app, {
    login: '/reply?set-cookie=sid%3D1',
    skipped: when('/login/body'),
    reads: readUser('/skipped/status'),
    loops: { each: '/skipped/body', calls: { a: '/foo' } },
    list: jsonUrl([1]),
    items: readUser('/skipped/body/id', { each: '/list/body' }),
    waits: { url: '/echo', dependsOn: ['skipped'] }
  })

  t.strictSame([results.reads, results.loops, results.items], [SKIPPED, SKIPPED, SKIPPED])
  t.equal(results.waits.body.headers.cookie, 'sid=1')
})

t.test('in a fan-out of one call, a condition on the item decides for that item and any other for all', async (t) => {
  const app = await createBlog(t)

  const results = await run(app, {
    list: jsonUrl([0, 1, 404]),
    reads: readUser('item', { each: '/list/body', when: ['item', '/list/body'] }),
    none: readUser('item', { each: '/list/body', when: ['item', { not: '/list/body' }] }),
    chained: readUser('item/body/id', { each: '/reads/results' }),
    creates: { each: '/reads/results', method: 'POST', url: '/echo', when: statusIs('item', 404) }
  })

  t.strictSame(Object.values(results).slice(1).map(outline), [[412, 200, 404], 412, [412, 200, 424], [412, 412, 200]])
  t.equal(results.creates.status, 200)
})

t.test('in a group', async (t) => {
  async function runGroup (t, calls, { attempts = 1, ...options } = {}) {
    const ends = []
    const transaction = async (run) => {
      for (let attempt = 1; attempt < attempts; attempt++) await run()
      await run().then(() => ends.push('commit'), () => ends.push('rollback'))
    }
    const app = await createBlog(t, { transaction, ...options })
    const inGroup = ([name, call]) => [name, typeof call === 'string' ? call : { ...call, group: 'g' }]
    const results = await run(app, Object.fromEntries(Object.entries(calls).map(inGroup)))
    return { ends, urls: app.urls, results, outlines: Object.values(results).map(outline) }
  }
  const write = (more) => ({ method: 'POST', url: '/users/1', ...more })

  t.test('a skipped call, and a read with an expected status, do not roll back', async (t) => {
    const { ends, outlines } = await runGroup(t, {
      read: { url: '/users/404' },
      create: write({ when: statusIs('/read', 404) }),
      update: write({ when: { not: statusIs('/read', 404) } })
    })

    t.strictSame([ends, outlines], [['commit'], [404, 201, 412]])
  })

  t.test('a read with another status does, and so does a write with any', async (t) => {
    const read = await runGroup(t, { read: { url: '/users/500' }, create: write({ when: statusIs('/read', 404) }) })
    const conflict = await runGroup(t, { a: write({ url: '/users/409' }), b: write({ when: statusIs('/a', 409) }) })

    t.strictSame([read.ends, read.outlines], [['rollback'], [500, 424]])
    t.strictSame([conflict.ends, conflict.outlines], [['rollback'], [409, 424]])
  })

  t.test('rows run in order, and an expected status counts in rows and chains too', async (t) => {
    const upsert = { create: createUser('item', { when: statusIs('read', 404) }), read: readUser('item') }

    const { ends, urls, outlines } = await runGroup(t, {
      list: jsonUrl([404, 2]),
      loop: { each: '/list/body', calls: upsert },
      reads: readUser('item', { each: '/list/body' }),
      creates: write({ each: '/reads/results', when: statusIs('item', 404) }),
      afterLoop: write({ url: '/users/9', dependsOn: ['loop', 'reads'] }),
      unchained: write({ each: '/list/body', when: statusIs('item', 404) })
    })

    t.strictSame(ends, ['commit'])
    t.strictSame(urls, ['/users/404', '/users/404', '/users/2', '/users/404', '/users/2', '/users/1', '/users/9'])
    t.strictSame(outlines[1], [{ create: 201, read: 404 }, { create: 412, read: 200 }])
    t.strictSame(outlines.slice(2), [[404, 200], [201, 412], 201, [412, 412]])
  })

  t.test('a failure in a row keeps its result, and every other call is rolled back, skipped ones too', async (t) => {
    const inner = { each: '/list/body', calls: { create: createUser('item') } }

    const { ends, outlines, results } = await runGroup(t, {
      list: jsonUrl([1, 409, 3]),
      skipped: write({ when: { not: '/list/body' } }),
      loop: { each: '/list/body', calls: { first: write(), inner } }
    })

    t.strictSame(ends, ['rollback'])
    t.strictSame(outlines.slice(1), [424, [
      { first: 424, inner: [{ create: 424 }, { create: 409 }, { create: 424 }] },
      { first: 424, inner: 424 },
      { first: 424, inner: 424 }
    ]])
    t.match(results.skipped.body.message, 'item 1 of call "loop.inner.create" ended with status 409')
  })

  t.test('a retry gets back the calls and rows of the attempt before it', async (t) => {
    const calls = { list: jsonUrl([1, 2, 3]), loop: { each: '/list/body', calls: { a: createUser('item') } } }

    const { ends, outlines } = await runGroup(t, calls, { attempts: 15, maxCalls: 4 })

    t.strictSame([ends, outlines[1]], [['commit'], [{ a: 201 }, { a: 201 }, { a: 201 }]])
  })

  t.test('an empty filter skips a read, but fails a write', async (t) => {
    const filtered = (method) => ({ method, url: '/users/1', use: { '/query/id': '/none/body' } })

    const read = await runGroup(t, { none: jsonUrl([]), a: write(), b: filtered('GET') })
    const written = await runGroup(t, { none: jsonUrl([]), a: write(), b: filtered('POST') })

    t.strictSame([read.ends, read.outlines], [['commit'], [200, 201, 412]])
    t.strictSame(written.ends, ['rollback'])
    t.match(written.results.b, { status: 424, body: { message: /would lose its filter/ } })
  })
})

t.test('a malformed condition refuses the batch', async (t) => {
  const app = await createBlog(t)
  const badConditions = [
    true, false, 0, {}, [null], [['/a/body']], { not: ['/a/body'] }, { not: null }, { value: '/a/body' }, { is: 1 },
    { value: 1, is: 1 }, { value: '/a/body', is: [] }, { value: '/a/body', is: {} },
    { value: '/a/body', is: 1, not: '/a/body' }
  ]

  for (const condition of badConditions) {
    const response = await post(app, { a: '/foo', b: when(condition) })
    assertRefused(t, app, response, 400, 'INVALID_CALL', /^Call "b": "when" has the bad condition/)
  }
  for (const pointer of ['', 'a/body', '/a', '/a/cookies', '/a/body/~']) {
    const response = await post(app, { a: '/foo', b: when(pointer) })
    assertRefused(t, app, response, 400, 'INVALID_CALL', /^Call "b": "when" has the bad pointer/)
  }
})
