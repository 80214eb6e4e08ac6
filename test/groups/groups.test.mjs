import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import {
  assertRefused, createApp, jsonUrl, parseLines, listen, NDJSON, post, run, signal, statuses, testBoth, until
} from '../helpers/app.mjs'
import { ATOMIC, listCodes, listErrors, setUp, write, writeEach } from './app.mjs'

testBoth(t, 'a group runs in order in one transaction, and its dependants after', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const response = await post(app, {
    after: write('after', { group: null, dependsOn: ['c'] }),
    a: write('{x}', { use: { '{x}': '/c/body/value' } }),
    b: write('b{x}', { use: { '{x}': '/foo/body/foo' } }),
    c: write('c'),
    cookies: { url: '/echo', dependsOn: ['c'] },
    foo: '/foo'
  })

  const { a, b, after, cookies } = response.json()
  t.strictSame(app.events, ['begin', 'c', 'c', 'b1', 'commit', 'after'])
  t.strictSame(
    [a, b, after].map(({ body }) => body.transaction),
    [1, 1, undefined]
  )
  t.equal(cookies.body.headers.cookie, 'c=1; b1=1')
  t.equal(response.headers['set-cookie'].length, 3)
})

testBoth(t, 'a failed call keeps its result, and the others lose theirs and their cookies', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const response = await post(app, {
    a: write('a'),
    bad: write('bad', { dependsOn: ['a'] }),
    c: write('c'),
    after: { url: '/foo', dependsOn: ['a'] },
    alone: '/bar'
  })

  const results = response.json()
  t.strictSame(statuses(results), { a: 424, bad: 409, c: 424, after: 424, alone: 200 })
  t.strictSame(listCodes(results), ['ROLLED_BACK', undefined, 'ROLLED_BACK', 'DEPENDENCY_FAILED', undefined])
  t.equal(results.a.body.message, 'Nothing in its group was kept, because call "bad" ended with status 409')
  t.strictSame(response.headers['set-cookie'], ['bad=1; Path=/'])
  t.strictSame([app.events, listErrors(app)], [['begin', 'a', 'bad', 'rollback'], []])
})

testBoth(t, 'a route that has not opted in fails the group without running', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const results = await run(app, { a: write('a'), foo: { url: '/foo', group: 'g' } })

  t.strictSame([statuses(results), listCodes(results)], [{ a: 424, foo: 403 }, ['ROLLED_BACK', 'NOT_ATOMIC']])
  t.strictSame([app.ran, app.events.at(-1)], [['a'], 'rollback'])
})

t.test('a failed reference fails the group, and a failed dependency keeps it from beginning', async (t) => {
  const app = await setUp(t)

  const results = await run(app, {
    a: write('a'),
    b: write('{x}', { use: { '{x}': '/a/body/missing' } }),
    missing: '/missing',
    c: write('c', { group: 'h' }),
    d: write('d', { group: 'h', dependsOn: ['missing'] })
  })

  t.strictSame(listCodes(results), [
    'ROLLED_BACK', 'REFERENCE_FAILED', undefined, 'DEPENDENCY_FAILED', 'DEPENDENCY_FAILED'
  ])
  t.strictSame(app.events, ['begin', 'a', 'rollback'])
})

t.test('a batch runs one group at a time, each in the async context of its own `run`', async (t) => {
  const storage = new AsyncLocalStorage()
  const seen = []
  const app = await setUp(t, { hook: (transact, _run, { url }) => storage.run(`${url} ${seen.length}`, transact) })
  app.addHook('preHandler', async () => { seen.push(storage.getStore()) })

  await run(app, {
    a: write('a'),
    c: write('c', { group: 'h' }),
    b: write('b'),
    d: write('d', { group: 'h' }),
    after: { url: '/foo', dependsOn: ['d'] }
  })

  t.strictSame(app.events, ['begin', 'a', 'b', 'commit', 'begin', 'c', 'd', 'commit'])
  t.strictSame(seen, [undefined, '/batch 1', '/batch 1', '/batch 3', '/batch 3', undefined])
})

t.test('no success is shown before the commit', async (t) => {
  const told = []
  const onResult = ({ name }) => told.push(name)
  let toldBeforeCommit
  const hook = async (transact) => {
    await transact()
    await sleep(20)
    toldBeforeCommit = [...told]
    throw new Error('no commit')
  }
  const app = await setUp(t, { hook, onResult })

  const response = await post(app, { a: write('a'), b: write('b'), foo: '/foo' }, NDJSON)

  t.strictSame(parseLines(response).map(({ name, status }) => [name, status]), [['foo', 200], ['a', 502], ['b', 502]])
  t.strictSame([toldBeforeCommit, told], [['foo'], ['foo', 'a', 'b']])
})

t.test('a hook that fails or misbehaves', async (t) => {
  const fail = () => { throw new Error('down') }
  const cases = [
    ['throws before run', fail, 503, 'BEGIN_FAILED', /failed/],
    ['never calls run', async () => {}, 503, 'BEGIN_FAILED', /without calling "run"/],
    ['fails after run', (transact) => transact().then(fail), 502, 'COMMIT_FAILED', /failed/],
    ['does not await run', (transact) => { transact().catch(() => {}) }, 502, 'COMMIT_FAILED', /without waiting/]
  ]
  for (const [name, hook, status, code, logged] of cases) {
    const app = await setUp(t, { hook })

    const response = await post(app, { a: write('a'), b: write('b') })

    t.strictSame(statuses(response.json()), { a: status, b: status }, name)
    t.strictSame(listCodes(response.json()), [code, code])
    t.equal(response.headers['set-cookie'], undefined)
    t.match(listErrors(app), [logged])
  }
})

t.test('a hook that calls `run` again starts the group over, within the same limits', async (t) => {
  const hook = (transact) => transact().then(transact).then(transact)
  const app = await setUp(t, { hook, maxCalls: 4, maxBatchBytes: 120 })

  const { all } = await run(app, { list: jsonUrl(['x', 'y']), a: write('a'), all: writeEach('/list/body') })

  t.strictSame(all.results.map(({ body }) => body.transaction), [3, 3])
  t.equal(app.events.length, 15)
})

testBoth(t, 'a fan-out in a group stops at its first failed item', async (t, dispatch) => {
  const told = []
  const app = await setUp(t, {
    dispatch,
    onResult: ({ name, index, status }) => told.push(`${name} ${index} ${status}`)
  })

  const response = await post(app, { list: jsonUrl(['x', 'bad', 'z']), all: writeEach('/list/body') })

  const { all } = response.json()
  t.strictSame([all.status, all.results.map(({ status }) => status)], [207, [424, 409, 424]])
  t.match(all.results[0].body.message, 'item 1 of call "all" ended with status 409')
  t.strictSame(app.events, ['begin', 'x', 'bad', 'rollback'])
  t.strictSame(told, ['list undefined 200', 'all 0 424', 'all 1 409', 'all 2 424'])
  t.strictSame(response.headers['set-cookie'], ['bad=1; Path=/'])
})

t.test('nothing is left of a fan-out that a later call undoes', async (t) => {
  const app = await setUp(t)

  const { all } = await run(app, { list: jsonUrl(['x']), all: writeEach('/list/body'), bad: write('bad') })

  t.match(all, { status: 424, results: undefined, body: { code: 'FST_BATCH_ROLLED_BACK' } })
})

const LATE_HANDLERS = {
  'returns its answer': (work) => async () => await work() ?? {},
  'returns nothing': (work) => async () => { await work() },
  throws: (work) => async () => { throw new Error(await work()) },
  'calls back': (work) => (_request, reply) => { work().then(() => reply.send()) },
  'returns the reply': (work) => async (_request, reply) => {
    work().then(() => reply.send())
    return reply
  },
  'hijacks the reply': (work) => async (_request, reply) => {
    reply.hijack()
    await work()
    reply.raw.end()
  }
}

for (const [style, handlerFor] of Object.entries(LATE_HANDLERS)) {
  testBoth(t, `at the deadline, the rollback waits for a handler that ${style}`, async (t, dispatch) => {
    const app = await setUp(t, { dispatch, timeout: 150 })
    const release = signal()
    app.post('/late', ATOMIC, handlerFor(() => release.then(() => { app.events.push('late') })))

    const results = await run(app, { a: write('a'), late: write('', { url: '/late' }), c: write('c') })
    await sleep(10)
    release.fire()
    await until(() => app.events.includes('rollback'))

    t.strictSame(statuses(results), { a: 424, late: 504, c: 424 })
    t.strictSame(app.events, ['begin', 'a', 'late', 'rollback'])
    t.notMatch(listErrors(app).join(), 'did not answer')
  })
}

t.test('a handler that never answers gets one more timeout, and a waiting group never begins', async (t) => {
  const app = await setUp(t, { timeout: 50 })

  const results = await run(app, {
    a: write('a'), hang: write('hang'), c: write('c', { group: 'h' }), d: write('d', { group: 'h' })
  })
  await until(() => app.events.includes('rollback'))

  t.strictSame(statuses(results), { a: 424, hang: 504, c: 503, d: 503 })
  t.strictSame(app.events, ['begin', 'a', 'hang', 'rollback'])
  t.match(listErrors(app), [/did not answer in time/])
})

testBoth(t, 'a handler that outlives its response holds back the rollback and the commit', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })
  const work = () => sleep(40).then(() => app.events.push('late'))
  app.post('/timeout', { ...ATOMIC, handlerTimeout: 5 }, async () => { await work() })
  app.post('/early', ATOMIC, async (_request, reply) => {
    reply.send()
    await work()
  })

  await run(app, { a: write('a'), b: write('', { url: '/timeout' }) })
  await run(app, { a: write('a'), b: write('', { url: '/early' }) })

  t.strictSame(app.events, ['begin', 'a', 'late', 'rollback', 'begin', 'a', 'late', 'commit'])
})

t.test('a deadline before, between and after the calls', async (t) => {
  const release = signal()
  const cases = [
    ['beginning', (transact) => release.then(transact), write('b'), ['NOT_STARTED', 'NOT_STARTED']],
    ['committing', (transact) => transact().then(() => release), write('b'), ['TIMEOUT', 'TIMEOUT']],
    ['rolling back', (transact) => transact().catch(() => release), write('bad'), ['ROLLED_BACK', undefined]],
    ['a handler lingers', undefined, write('', { url: '/early' }), ['ROLLED_BACK', 'ROLLED_BACK']]
  ]
  const apps = []
  for (const [name, hook, b, codes] of cases) {
    const app = await setUp(t, { hook, timeout: 100 })
    app.post('/early', ATOMIC, async (_request, reply) => {
      reply.send()
      await release
    })
    t.strictSame(listCodes(await run(app, { a: write('a'), b })), codes, name)
    apps.push(app)
  }
  release.fire()
  await until(() => apps[0].events.length === 2)
  t.strictSame(apps[0].events, ['begin', 'rollback'], 'a late `run` runs nothing')
})

testBoth(t, 'a hang-up rolls back', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })
  const caller = new AbortController()
  app.post('/leave', ATOMIC, (_request, reply) => {
    reply.raw.on('close', () => reply.send())
    caller.abort()
  })
  const body = JSON.stringify({ a: write('a'), leave: write('', { url: '/leave' }), c: write('c') })
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body, signal: caller.signal }

  await t.rejects(fetch(`${await listen(app)}/batch`, init))
  await until(() => app.events.length === 3)

  t.strictSame(app.events, ['begin', 'a', 'rollback'])
})

t.test('`close()` rolls back the running group, and begins no other', async (t) => {
  const app = await setUp(t)
  app.post('/close', ATOMIC, async () => {
    app.close()
    return sleep(20, {})
  })

  const results = await run(app, {
    a: write('', { url: '/close' }), b: write('b'), c: write('c', { group: 'h' }), d: write('d', { group: 'h' })
  })

  t.strictSame(listCodes(results), ['ROLLED_BACK', 'CLOSING', 'CLOSING', 'CLOSING'])
  t.strictSame(app.events, ['begin', 'rollback'])
})

t.test('a group of one call on a route that has not opted in is a plain call, also without the option', async (t) => {
  for (const app of [await setUp(t), await createApp(t)]) {
    t.strictSame(statuses(await run(app, { a: { url: '/foo', group: 'g' } })), { a: 200 })
  }
})

t.test('a wrong group refuses the batch', async (t) => {
  const [app, without] = [await setUp(t), await createApp(t)]
  const throughCall = { a: write('a'), x: { url: '/foo', dependsOn: ['a'] }, b: write('b', { dependsOn: ['x'] }) }
  const throughGroup = {
    a: write('a'),
    b: write('b', { dependsOn: ['c'] }),
    c: write('c', { group: 'h' }),
    d: write('d', { group: 'h', dependsOn: ['a'] })
  }
  const cases = [
    [app, throughCall, 400, 'INVALID_DEPENDENCY', 'group "g" -> "x" -> group "g"'],
    [app, throughGroup, 400, 'INVALID_DEPENDENCY', 'group "g" -> group "h" -> group "g"'],
    [app, { a: write('a', { group: true }) }, 400, 'INVALID_CALL', '"a": "group" must be a JSON string'],
    [app, { a: write('a', { group: '' }) }, 400, 'INVALID_CALL', '"a": "group" is empty'],
    [without, { foo: '/foo', a: write('a'), b: write('b') }, 501, 'NOT_SUPPORTED', /"b": "group" .* "transaction"/],
    [without, { list: '/foo', all: writeEach('/list/body') }, 501, 'NOT_SUPPORTED', '"all": "group"']
  ]
  for (const [server, batch, ...refusal] of cases) assertRefused(t, server, await post(server, batch), ...refusal)
})

t.test("OData's atomicityGroup is a group", async (t) => {
  const app = await setUp(t, { format: 'odata' })
  const member = (id, atomicityGroup) => ({ id, method: 'post', url: `write/${id}`, atomicityGroup })
  const after = (group) => ({ id: `after ${group}`, method: 'get', url: 'foo', dependsOn: [group] })

  const scattered = await post(app, { requests: [member('a', 'g'), member('b', 'h'), member('c', 'g')] })
  assertRefused(t, app, scattered, 400, 'INVALID_CALL', '"c": "atomicityGroup"')
  const { responses } = await run(app, {
    requests: [member('a', 'g'), member('b', 'g'), member('c', 'h'), member('bad', 'h'), after('g'), after('h')]
  })

  t.strictSame(responses.map(({ atomicityGroup, status }) => [atomicityGroup, status]), [
    ['g', 201], ['g', 201], ['h', 424], ['h', 409], [undefined, 200], [undefined, 424]
  ])
})
