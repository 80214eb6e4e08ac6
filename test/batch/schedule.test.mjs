import { AsyncLocalStorage } from 'node:async_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import {
  assertRefused, createApp, jsonUrl, manyCalls, post, replyUrl, run, signal, statuses, testBoth
} from '../helpers/app.mjs'

testBoth(t, 'calls run in parallel up to the concurrency', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, concurrency: 3 })
  let running = 0
  let most = 0
  app.get('/work', async () => {
    most = Math.max(most, ++running)
    await nextTurn()
    return { running: running-- }
  })
  t.equal(Object.keys(await run(app, manyCalls(10, () => '/work'))).length, 10)
  t.equal(most, 3)
})

t.test('concurrency 1 runs calls in order', async (t) => {
  const app = await createApp(t, { concurrency: 1 })
  await run(app, {
    a: '/foo',
    b: { url: '/foo', dependsOn: ['a'] },
    c: { url: '/foo', dependsOn: ['d'] },
    d: '/foo',
    e: '/foo'
  })
  t.strictSame(app.ran, ['a', 'b', 'd', 'c', 'e'])
})

testBoth(t, 'a call starts when its own dependencies end, not level by level', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const opened = signal()
  app.get('/gate', async () => opened)
  app.get('/open', async () => opened.fire('open'))
  const results = await run(app, {
    gate: '/gate',
    a: '/foo',
    b: { url: '/foo', dependsOn: ['a', 'a'] },
    open: { url: '/open', dependsOn: ['b'] },
    last: { url: '/foo', dependsOn: ['gate', 'a'] }
  })
  t.strictSame(app.ran, ['gate', 'a', 'b', 'open', 'last'])
  t.equal(results.gate.body, 'open')
})

t.test('a dependency that is not 2xx gives 424 down the line, at once', async (t) => {
  const app = await createApp(t, { timeout: 100 })
  const results = await run(app, {
    moved: replyUrl({ status: 302 }),
    hang: '/hang',
    child: { url: '/foo', dependsOn: ['hang', 'moved'] },
    grandchild: { url: '/foo', dependsOn: ['child'] },
    other: '/foo'
  })
  t.strictSame(statuses(results), { moved: 302, hang: 504, child: 424, grandchild: 424, other: 200 })
  t.strictSame(results.child.body, {
    statusCode: 424,
    code: 'FST_BATCH_DEPENDENCY_FAILED',
    error: 'Failed Dependency',
    message: 'Not run, because call "moved" ended with status 302'
  })
  t.strictSame(app.ran, ['moved', 'hang', 'other'])
})

t.test('unknown names and cycles are refused by name', async (t) => {
  const app = await createApp(t)
  const after = (...dependsOn) => ({ url: '/foo', dependsOn })
  for (const [batch, message] of [
    [{ ok: '/foo', a: after('toString') }, /"a" depends on "toString", but no call has that name/],
    [{ a: { url: '/{x}', use: { '{x}': '/nobody/body' } } }, /"nobody"/],
    [{ a: after('a') }, /"a" -> "a"/],
    [
      { ok: '/foo', lead: after('a'), a: after('ok', 'b'), b: after('c'), c: after('a') },
      /itself: "a" -> "b" -> "c" -> "a"/
    ],
    [manyCalls(50, (index) => after(`c${(index + 1) % 50}`)), /"c9" -> \.\.\. -> "c0"/]
  ]) assertRefused(t, app, await post(app, batch), 400, 'INVALID_DEPENDENCY', message)
})

testBoth(t, 'long chains and wide fans need no deep recursion', async (t, dispatch) => {
  const app = await createApp(t, { dispatch, maxCalls: 20_000, envelope: false }, { logger: false })
  app.get('/next/:n', async ({ params }) => ({ n: Number(params.n) + 1 }))
  const chain = await run(
    app,
    manyCalls(1000, (index) =>
      index === 999 ? '/next/0' : { url: '/next/{n}', use: { '{n}': `/c${index + 1}/body/n` } }
    )
  )
  t.strictSame(chain.c0, { n: 1000 })

  const list = jsonUrl(Array.from({ length: 1000 }, (_, index) => index))
  const fan = await run(app, {
    list,
    ...manyCalls(1000, (index) => ({ url: '/next/{n}', use: { '{n}': `/list/body/${index}` } }))
  })
  t.ok(fan.list.every((index) => fan[`c${index}`].n === index + 1))

  const failing = await run(
    app,
    manyCalls(15_000, (index) => (index === 14_999 ? '/missing' : { url: '/foo', dependsOn: [`c${index + 1}`] }))
  )
  t.equal(failing.c0.statusCode, 424)
})

testBoth(t, "no call inherits another's async context", async (t, dispatch) => {
  const storage = new AsyncLocalStorage()
  const app = await createApp(t, { dispatch })
  app.get('/enter', (_request, reply) => { storage.run('private', () => setImmediate(() => reply.send('in'))) })
  app.get('/peek', async () => storage.getStore() ?? 'nothing')
  t.equal((await run(app, { a: '/enter', b: { url: '/peek', dependsOn: ['a'] } })).b.body, 'nothing')
})

t.test('allow sees the final call and the batch request, and is awaited', async (t) => {
  const asked = []
  const app = await createApp(t, {
    basePath: '/api',
    async allow (call, request) {
      asked.push({ ...call, by: request.url })
      return !call.url.startsWith('/api/echo/admin')
    }
  })
  const results = await run(app, {
    a: { method: 'post', url: '/echo/a%2Fb' },
    b: '/echo/%61dmin',
    c: { url: '/echo/{m}', use: { '{m}': '/a/body/method' } }
  })
  t.strictSame(statuses(results), { a: 200, b: 403, c: 200 })
  t.strictSame(asked, [
    { name: 'a', method: 'POST', url: '/api/echo/a%2Fb', by: '/batch' },
    { name: 'b', method: 'GET', url: '/api/echo/admin', by: '/batch' },
    { name: 'c', method: 'GET', url: '/api/echo/POST', by: '/batch' }
  ])
  t.strictSame(app.ran, ['a', 'c'])
})
