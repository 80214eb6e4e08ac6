import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { CallCount } from '../../dist/batch/limits/call-count.js'
import { Reservation } from '../../dist/batch/schedule/reservation.js'
import { SharedGet } from '../../dist/batch/schedule/shared-gets.js'
import { assertRefused, createApp, jsonUrl, manyCalls, post, run, statuses, testBoth } from '../helpers/app.mjs'
import { createBlog, createUser, outline, readUser } from './blog.mjs'

const MIB = 1024 * 1024
const range = (length) => Array.from({ length }, (_, index) => index)
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)

t.test('copies of a GET, skipped calls and fan-outs themselves do not count towards maxCalls', async (t) => {
  const app = await createBlog(t, { maxCalls: 4, concurrency: 1 })

  const { users } = await run(app, {
    list: jsonUrl([1, 2, 3, 1, 2, 3, 0, 0, 0]),
    skipped: { url: '/foo', when: { not: '/list/body' } },
    users: readUser('item', { each: '/list/body', when: 'item' })
  })

  t.strictSame(outline(users), [200, 200, 200, 200, 200, 200, 412, 412, 412])
})

t.test('a fan-out whose first calls would pass maxCalls is a 413, and nothing in it runs', async (t) => {
  const app = await createBlog(t, { maxCalls: 200 })

  const { loop } = await run(app, {
    list: jsonUrl(range(300)),
    loop: { each: '/list/body', calls: { a: createUser('item'), b: '/foo' } }
  })

  t.match(loop, { status: 413, rows: undefined, body: { limit: 200, message: /its 300 items .* past 200 calls/ } })
  t.strictSame(app.urls, [])
})

t.test('once rows have started, only the call or inner fan-out that would pass maxCalls is a 413', async (t) => {
  const app = await createBlog(t, { maxCalls: 7, concurrency: 1 })
  const calls = { a: createUser('item'), inner: createUser('item', { each: '/list/body' }), b: createUser('a/body/id') }

  const { loop } = await run(app, { list: jsonUrl([1, 2]), loop: { each: '/list/body', calls } })
  const { loop: longer } = await run(app, { list: jsonUrl([1, 2, 3]), loop: { each: '/list/body', calls } })

  t.equal(loop.status, 207)
  t.strictSame(outline(loop), [{ a: 201, inner: [201, 201], b: 201 }, { a: 201, inner: 413, b: 201 }])
  t.strictSame(outline(longer)[0], { a: 201, inner: [201, 201, 201], b: 413 })
  t.match(longer.rows[0].b.body.message, 'it would take the batch past 7 calls')
  t.equal(app.ran.length, 7 + 7)
})

t.test('rows and copies together are limited to ten times maxCalls', async (t) => {
  const app = await createBlog(t, { maxCalls: 3 })
  const loopOver = async (length, more) =>
    (await run(app, { list: jsonUrl(range(length)), loop: { each: '/list/body', ...more } })).loop
  const square = { calls: { inner: { each: '/list/body', calls: {} } } }

  t.equal((await loopOver(30, { calls: {} })).status, 200)
  t.match((await loopOver(31, { calls: {} })).body, { limit: 30, message: /its 31 items .* past 30 rows and copies/ })
  const wide = { calls: manyCalls(11, () => ({ url: '/foo', when: 'item/missing' })) }
  t.strictSame([(await loopOver(15, wide)).status, (await loopOver(16, wide)).status], [200, 413])
  t.equal((await loopOver(15, { url: '/foo' })).status, 200)
  t.equal((await loopOver(16, { url: '/foo' })).status, 413)
  t.strictSame((await loopOver(6, square)).rows.map(({ inner }) => inner.status), [200, 200, 200, 200, 413, 413])
})

t.test('a GET that two inner fan-outs share counts once', async (t) => {
  const app = await createBlog(t, { maxCalls: 203 })
  const inner = readUser('item', { each: '/ids/body' })

  const { loop } = await run(app, {
    two: jsonUrl([1, 2]),
    ids: jsonUrl(range(200)),
    loop: { each: '/two/body', calls: { inner } }
  })

  t.strictSame([loop.status, app.urls.length], [200, 200])
})

t.test('so does one that another fan-out counts while this one is still preparing its rows', async (t) => {
  const callCount = new CallCount(0, 1)
  const get = new SharedGet()
  const [first, second] = [new Reservation(callCount), new Reservation(callCount)]

  first.addCall(get)
  second.addCall(get)

  t.strictSame([second.commit(), first.commit()], [undefined, undefined])
  t.equal(callCount.findPassedLimit(1, 0), 'calls')
})

t.test('a batch may spell out at most ten times maxCalls calls in rows', async (t) => {
  const app = await createApp(t, { maxCalls: 2 })

  const response = await post(app, { list: '/foo', loop: { each: '/list/body', calls: manyCalls(21, () => '/foo') } })

  assertRefused(t, app, response, 413, 'TOO_MANY_CALLS', /21 calls and the limit is 20/)
})

t.test('the names that rows repeat count towards the byte limits', async (t) => {
  const batch = { list: jsonUrl(range(100)), loop: { each: '/list/body', calls: { ['x'.repeat(30_000)]: '/foo' } } }

  for (const option of ['maxBatchBytes', 'maxServerBytes']) {
    const app = await createApp(t, { [option]: MIB })

    const { loop } = await run(app, batch)

    t.match(loop, { status: 413, body: { code: 'FST_BATCH_TOO_LARGE', limit: MIB, message: option } })
  }
})

t.test('so do the headers that copies repeat', async (t) => {
  const app = await createApp(t, { maxBatchBytes: MIB })

  const { loop } = await run(app, {
    list: jsonUrl(range(200)),
    loop: { each: '/list/body', url: `/reply?link=${'x'.repeat(8000)}` }
  })

  t.strictSame([loop.results[100].status, loop.results[199].status], [200, 502])
})

t.test('the bodies that references build count towards maxServerBytes while their calls run', async (t) => {
  const batch = {
    large: '/large',
    list: jsonUrl(range(4)),
    loop: { each: '/list/body', method: 'POST', url: '/sink', use: { '/body': '/large/body' } }
  }
  const runWith = async (concurrency) => {
    const app = await createApp(t, { maxServerBytes: MIB, concurrency })
    app.get('/large', async () => ['x'.repeat(600_000)])
    app.post('/sink', async () => sleep(50))
    return (await run(app, batch)).loop
  }

  const parallel = await runWith(50)
  const sequential = await runWith(1)

  t.strictSame(outline(parallel), [200, 200, 503, 503])
  t.match(parallel.results[2].body, { code: 'FST_BATCH_NOT_STARTED', message: /"maxServerBytes"/ })
  t.strictSame(outline(sequential), [200, 200, 200, 200])
})

t.test('references hold memory for what they read, within the byte limits', async (t) => {
  const app = await createApp(t, { maxBatchBytes: 2 * MIB, routeOptions: { bodyLimit: 900_000 } })
  app.get('/zeros', async () => new Array(400_000).fill(0))
  app.get('/texts', async () => new Array(1000).fill([['x'.repeat(800)]]))
  app.post('/sink', async () => '')
  const send = (pointer) => ({ method: 'POST', url: '/sink', use: { '/body': pointer } })

  const some = await run(app, {
    zeros: { url: '/zeros', select: [] },
    ...manyCalls(10, (index) => send(`/zeros/body/${index * 40_000}`)),
    each: { each: '/zeros/body', url: '/foo' },
    tooLong: send('/zeros/body/*/missing')
  })
  const many = await run(app, {
    texts: { url: '/texts', select: [] },
    ...manyCalls(3, (index) => send(`/texts/body/*${'/0'.repeat(index)}`))
  })

  t.strictSame(Object.values(statuses(some)), [200, ...new Array(10).fill(200), 413, 424])
  t.match(some.tooLong.body.message, 'is larger than 900000 bytes')
  t.strictSame(statuses(many), { texts: 200, c0: 200, c1: 200, c2: 424 })
  t.match(many.c2.body.message, 'would pass "maxBatchBytes"')
})

t.test('a list that is too long for a URL is refused before it is written out', async (t) => {
  const app = await createApp(t, { routeOptions: { bodyLimit: 1000 } })
  app.get('/numbers', async () => range(1000))

  const { call } = await run(app, { numbers: '/numbers', call: { url: '/foo', use: { '/query/n': '/numbers/body' } } })

  t.match(call, { status: 424, body: { message: /is larger than 1000 bytes/ } })
})

t.test('a `select` whose pointers multiply the work fails, and keeps the cookies', async (t) => {
  const app = await createApp(t)
  const depth = 10
  const nested = range(depth).reduce((inner) => [inner], range(20_000))
  app.get('/nested', async (_request, reply) => reply.header('set-cookie', 'a=1').send(nested))
  const mixes = range(2 ** depth).map((bits) => range(depth).map((bit) => bits >> bit & 1 ? '*' : '0').join('/'))

  const response = await post(app, { a: { url: '/nested', select: mixes.map((mix) => `/body/${mix}/*`) } })

  t.match(response.json().a, { status: 502, body: { message: /The call ran, but its "select" could not be applied/ } })
  t.strictSame(response.headers['set-cookie'], ['a=1'])
})

t.test('a fan-out that is stopped while it prepares its rows has run nothing', async (t) => {
  const timeout = 500
  const passDeadlineSoon = async ({ name }) => {
    await nextTurn()
    await nextTurn()
    if (name === 'ids') block(timeout)
  }
  const app = await createApp(t, { maxCalls: 50_000, timeout, onResult: passDeadlineSoon })
  app.get('/ids', async () => range(40_000))

  const { loop } = await run(app, { ids: { url: '/ids', select: [] }, loop: readUser('item', { each: '/ids/body' }) })

  t.match(loop, { status: 503, results: undefined })
  t.strictSame(app.ran, ['ids'])
})

/** Returns the largest number of busy handlers, each longer than a time slice, that ran in one turn of the loop. */
async function countCallsPerTurn (t, options, batch) {
  const app = await createApp(t, options, { logger: false })
  let inTurn = 0
  let most = 0
  let isOver = false
  app.all('/busy', async () => {
    block(5)
    most = Math.max(most, ++inTurn)
    return {}
  })
  const countTurns = async () => {
    await nextTurn()
    inTurn = 0
    if (!isOver) await countTurns()
  }

  await Promise.all([countTurns(), run(app, batch).finally(() => { isOver = true })])
  return most
}

testBoth(t, 'a batch yields to the event loop between handlers that never wait', async (t, dispatch) => {
  const reads = manyCalls(12, () => '/busy')
  const writes = manyCalls(12, () => ({ method: 'POST', url: '/busy', body: {} }))
  const chain = manyCalls(12, (index) => ({ url: '/busy', dependsOn: index === 0 ? [] : [`c${index - 1}`] }))
  const rows = { list: jsonUrl(range(12)), loop: { each: '/list/body', url: '/busy?{n}', use: { '{n}': 'item' } } }

  for (const batch of [reads, writes, chain, rows]) t.equal(await countCallsPerTurn(t, { dispatch }, batch), 1)
  t.equal(await countCallsPerTurn(t, { dispatch, allow: () => sleep(1, true) }, reads), 1)
})
