import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { jsonUrl, listen, post, signal, statuses, until } from '../helpers/app.mjs'
import { ASYNC, check, checkUntil, createJobApp, resultsOf, start } from './app.mjs'

const CHAIN = { gate: '/gate', next: { url: '/foo', dependsOn: ['gate'] } }
const KEY = { ...ASYNC, 'idempotency-key': 'k' }
const down = async () => { throw new Error('down') }

function assertUnavailable (t, response, reason) {
  t.match([response.statusCode, response.headers['retry-after'], response.json()], [
    503, '1', { code: 'FST_BATCH_JOBS_UNAVAILABLE', message: reason }
  ])
}

t.test('past maxRunning a new job is a 503, and a running one can still be sent again', async (t) => {
  const app = await createJobApp(t, { jobs: { maxRunning: 1 } })
  const url = await start(app, CHAIN, KEY)

  assertUnavailable(t, await post(app, { other: '/foo' }, ASYNC), '"maxRunning"')
  t.equal(await start(app, CHAIN, KEY), url)
  app.open.fire()
  await resultsOf(app, url)

  t.strictSame(app.ran, ['gate', 'next'])
  t.ok(await start(app, {}))
})

t.test('a store that fails is a 503 with nothing run', async (t) => {
  const app = await createJobApp(t)
  const url = await start(app, {})
  Object.assign(app.store, { claim: down, read () { throw new Error('down') } })

  assertUnavailable(t, await post(app, CHAIN, ASYNC), 'out of reach')
  assertUnavailable(t, await check(app, url), 'out of reach')
  t.strictSame(app.ran, [])
})

t.test('a store that hangs is a 503 too, and its late claim does not use up the key', async (t) => {
  const app = await createJobApp(t)
  const { claim } = app.store
  const answer = signal()
  app.store.claim = (...args) => answer.then(() => claim(...args))
  app.open.fire()

  assertUnavailable(t, await post(app, CHAIN, KEY), 'out of reach')
  answer.fire()
  await sleep(5)

  t.strictSame(statuses(await resultsOf(app, await start(app, CHAIN, KEY))), { gate: 200, next: 200 })
})

t.test('if the store fails midway no more calls start, and the results are stored when it is back', async (t) => {
  const app = await createJobApp(t, { jobs: { lease: 6000 } })
  const { write } = app.store
  const url = await start(app, { ...CHAIN, last: { url: '/foo', dependsOn: ['gate'] } })
  await until(() => app.ran.length === 1)

  app.store.write = down
  app.open.fire()
  await until(() => app.logs.some(({ batchFailures }) => batchFailures))
  await sleep(20)
  app.store.write = write

  t.strictSame(statuses(await resultsOf(app, url)), { gate: 200, next: 503, last: 503 })
  t.strictSame(app.ran, ['gate'])
})

t.test('a job that has lost its lease keeps the answer that others have had, and starts nothing more', async (t) => {
  const app = await createJobApp(t, { concurrency: 1, transaction: (run) => run(), jobs: { lease: 300 } })
  const { write } = app.store
  const member = { url: '/gate', group: 'g' }
  const items = { each: '/list/body', url: '/{url}', use: { '{url}': 'item' } }
  const urls = [
    await start(app, { list: jsonUrl(['foo', 'gate', 'bar']), items, last: '/foo' }),
    await start(app, { a: member, b: member, last: '/foo' })
  ]
  await until(() => app.ran.length === 4)

  app.store.write = down
  const [withItems, withGroup] = await Promise.all(urls.map((url) => resultsOf(app, url)))
  app.store.write = write
  app.open.fire()
  await until(() => app.logs.filter(({ batchFailures }) => batchFailures).length === 2)
  await sleep(20)

  t.strictSame(statuses(withItems), { list: 200, items: 207, last: 503 })
  t.strictSame(withItems.items.results.map(({ status }) => status), [200, 504, 503])
  t.strictSame(statuses(withGroup), { a: 504, b: 504, last: 503 })
  t.strictSame(await Promise.all(urls.map((url) => resultsOf(app, url))), [withItems, withGroup])
  t.equal(app.ran.length, 4)
})

t.test('`close()` ends and records its jobs at once, and takes no more', async (t) => {
  const app = await createJobApp(t, { concurrency: 1 })
  const other = await createJobApp(t, { jobs: { store: app.store } })
  const [{ claim }, claimed, arrived] = [app.store, signal(), signal()]
  app.addHook('preHandler', async ({ headers }) => { if (headers['x-late']) await arrived })
  const url = await start(app, { first: '/foo', gate: '/gate', last: '/bar' })
  await until(() => app.ran.length === 2)
  app.store.claim = (...args) => claimed.then(() => claim(...args))
  const [claiming, late] = [start(app, { a: '/foo' }), post(app, { a: '/foo' }, { ...ASYNC, 'x-late': '1' })]
  await sleep(20)

  const closed = app.close()
  await sleep(20)
  arrived.fire()
  claimed.fire()
  await closed

  t.strictSame(statuses((await check(other, url)).json()), { first: 200, gate: 504, last: 503 })
  t.strictSame(statuses((await check(other, await claiming)).json()), { a: 503 })
  assertUnavailable(t, await late, 'closing')
})

t.test('`close()` does not wait for a store that is down', async (t) => {
  const app = await createJobApp(t)
  await start(app, CHAIN)
  await until(() => app.ran.length === 1)
  app.store.write = down

  await t.resolves(app.close())
})

t.test('a call that is cancelled while `allow` thinks is never recorded as started', async (t) => {
  const decided = signal()
  const app = await createJobApp(t, { allow: () => decided, jobs: { timeout: 20 } })

  const results = await resultsOf(app, await start(app, { a: '/foo' }))
  const writes = app.stored.length
  decided.fire(true)
  await sleep(10)

  t.strictSame([results.a.status, app.ran, app.stored.length], [503, [], writes])
})

t.test('a caller that leaves while it waits stops nothing', async (t) => {
  const app = await createJobApp(t)
  const origin = await listen(app)
  const caller = new AbortController()
  const headers = { ...KEY, 'content-type': 'application/json', prefer: 'respond-async, wait=20' }
  const send = () =>
    fetch(`${origin}/batch`, { method: 'POST', headers, body: JSON.stringify(CHAIN), signal: caller.signal })

  const answers = Promise.allSettled([send(), send()])
  await until(() => app.ran.length === 1 && app.stored.filter(({ length }) => length === 1).length > 0)
  caller.abort()
  await answers
  await sleep(20)
  app.open.fire()

  t.strictSame(statuses(await resultsOf(app, await start(app, CHAIN, KEY))), { gate: 200, next: 200 })
})

t.test('stored results that are on their way out count towards maxServerBytes', async (t) => {
  const app = await createJobApp(t, { maxServerBytes: 1.5 * 2 ** 20 })
  const sent = signal()
  app.addHook('onSend', async ({ headers }) => { if (headers['x-stall']) await sent })
  app.get('/large', async () => 'x'.repeat(2 * 2 ** 20))
  const url = await start(app, { large: '/large' })
  await resultsOf(app, url)

  const stalled = [1, 2].map(() => check(app, url, { ...ASYNC, 'x-stall': '1' }))
  const refused = await checkUntil(app, url, ({ statusCode }) => statusCode !== 200)
  sent.fire()
  await Promise.all(stalled)

  assertUnavailable(t, refused, '"maxServerBytes"')
  t.equal((await checkUntil(app, url, ({ statusCode }) => statusCode !== 503)).json().large.status, 200)
})
