import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { MemoryStore } from '../../dist/jobs/stores/memory.js'
import { jsonUrl, listen, post, signal, statuses, until } from '../helpers/app.mjs'
import { ANN, ASYNC, cancel, check, checkUntil, createJobApp, waitForResults, start, STORE_METHODS } from './app.mjs'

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
  await waitForResults(app, url)

  t.strictSame(app.ran, ['gate', 'next'])
  t.ok(await start(app, {}))
})

t.test('a store that fails is a 503, which says that nothing was done only for a job without a key', async (t) => {
  const app = await createJobApp(t)
  const url = await start(app, {})
  Object.assign(app.store, { claim: down, read () { throw new Error('down') } })

  assertUnavailable(t, await post(app, CHAIN, ASYNC), /^Nothing was done.*out of reach/)
  assertUnavailable(t, await post(app, CHAIN, KEY), /^The outcome is unknown.*out of reach.*same key again/)
  assertUnavailable(t, await check(app, url), /^The outcome is unknown.*out of reach/)
  t.strictSame(app.ran, [])
})

t.test('a store that hangs is a 503 too, and its late claim does not use up the key', async (t) => {
  const app = await createJobApp(t)
  const { claim } = app.store
  const answer = signal()
  app.store.claim = (...args) => answer.then(() => claim(...args))
  app.open.fire()
  const timers = t.capture(globalThis, 'setTimeout', setTimeout)

  const refused = post(app, CHAIN, KEY)
  // The first timer of three seconds belongs to a read that succeeds, and the second to the claim.
  const storeTimeouts = () => timers.calls.filter(({ args }) => args[1] === 3000)
  await until(() => storeTimeouts().length === 2)
  storeTimeouts()[1].args[0]()

  assertUnavailable(t, await refused, 'out of reach')
  answer.fire()
  await sleep(5)

  t.strictSame(statuses(await waitForResults(app, await start(app, CHAIN, KEY))), { gate: 200, next: 200 })
})

t.test('while the store fails no call starts, and when it is back the job goes on', async (t) => {
  const app = await createJobApp(t, { jobs: { lease: 6000 } })
  const { write } = app.store
  const url = await start(app, { ...CHAIN, last: { url: '/foo', dependsOn: ['gate'] } })
  await until(() => app.ran.length === 1)

  app.store.write = down
  app.open.fire()
  await until(() => app.logs.some(({ msg }) => /job is waiting/.test(msg)))
  await sleep(50)
  const ranMeanwhile = [...app.ran]
  app.store.write = write

  t.strictSame(statuses(await waitForResults(app, url)), { gate: 200, next: 200, last: 200 })
  t.strictSame(ranMeanwhile, ['gate'])
  t.strictSame(app.ran, ['gate', 'next', 'last'])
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
  const [withItems, withGroup] = await Promise.all(urls.map((url) => waitForResults(app, url)))
  app.store.write = write
  app.open.fire()
  await until(() => app.logs.filter(({ batchFailures }) => batchFailures).length === 2)
  await sleep(20)

  t.strictSame(statuses(withItems), { list: 200, items: 207, last: 503 })
  t.strictSame(withItems.items.results.map(({ status }) => status), [200, 504, 503])
  t.strictSame(statuses(withGroup), { a: 504, b: 504, last: 503 })
  t.strictSame(await Promise.all(urls.map((url) => waitForResults(app, url))), [withItems, withGroup])
  t.equal(app.ran.length, 4)
})

t.test('without a drain, `close()` ends and records its jobs at once, and takes no more', async (t) => {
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

  const results = await waitForResults(app, await start(app, { a: '/foo' }))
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

  t.strictSame(statuses(await waitForResults(app, await start(app, CHAIN, KEY))), { gate: 200, next: 200 })
})

t.test('stored results that are on their way out count towards maxServerBytes', async (t) => {
  const app = await createJobApp(t, { maxServerBytes: 1.5 * 2 ** 20 })
  const sent = signal()
  app.addHook('onSend', async ({ headers }) => { if (headers['x-stall']) await sent })
  app.get('/large', async () => 'x'.repeat(2 * 2 ** 20))
  const url = await start(app, { large: '/large' })
  await waitForResults(app, url)

  const stalled = [1, 2].map(() => check(app, url, { ...ASYNC, 'x-stall': '1' }))
  const refused = await checkUntil(app, url, ({ statusCode }) => statusCode !== 200)
  sent.fire()
  await Promise.all(stalled)

  assertUnavailable(t, refused, '"maxServerBytes"')
  t.equal((await checkUntil(app, url, ({ statusCode }) => statusCode !== 503)).json().large.status, 200)
})

t.test('the final write carries every entry, so it repairs a store that has lost some', async (t) => {
  const app = await createJobApp(t)
  const { write } = app.store
  app.store.write = (key, change, times) => write(key, times.lease === 0 ? change : { ...change, entries: {} }, times)
  app.open.fire()

  const results = await waitForResults(app, await start(app, CHAIN))

  t.strictSame(statuses(results), { gate: 200, next: 200 })
})

t.test('the caller gets the results while the final write is still being retried', async (t) => {
  for (const failsFrom of ['the last call', 'the final write']) {
    const app = await createJobApp(t, { jobs: { keys: true, lease: 1500 } })
    const { write } = app.store
    const waiting = post(app, { gate: '/gate' }, { ...ANN, 'idempotency-key': 'k' })
    await until(() => app.ran.length === 1)
    app.store.write = down
    if (failsFrom === 'the last call') await until(() => app.logs.some(({ msg }) => /job is waiting/.test(msg)))

    app.open.fire()
    const first = await waiting
    app.store.write = write
    const repeat = await post(app, { gate: '/gate' }, { ...ANN, 'idempotency-key': 'k' })

    t.equal(first.json().gate.status, 200, failsFrom)
    t.equal(repeat.body, first.body)
  }
})

t.test('a call without an entry is a 504 if the store may have lost writes', async (t) => {
  const app = await createJobApp(t)
  const { read } = app.store
  app.open.fire()
  const url = await start(app, CHAIN)
  await waitForResults(app, url)
  app.store.read = async (key) => {
    const { entries, ...job } = await read(key)
    return { ...job, entries: { 0: entries[0] }, mayHaveLostWrites: true }
  }

  const results = await waitForResults(app, url)

  t.strictSame(statuses(results), { gate: 200, next: 504 })
  t.match(results.next.body.message, 'may have lost')
})

t.test('a job that was stopped has an entry for every item, so none of its 503s is in doubt', async (t) => {
  const app = await createJobApp(t, { concurrency: 1 })
  const { read } = app.store
  app.store.read = async (key) => ({ ...await read(key), mayHaveLostWrites: true })
  const items = { each: '/list/body', url: '/{url}', use: { '{url}': 'item' } }
  const url = await start(app, { list: jsonUrl(['foo', 'foo', 'gate', 'bar', 'bar']), items, last: '/foo' })
  await until(() => app.ran.length === 3)

  await cancel(app, url)
  const results = await waitForResults(app, url)

  t.strictSame(results.items.results.map(({ status }) => status), [200, 200, 504, 503, 503])
  t.equal(results.last.status, 503)
})

t.test('a process whose record was lost cannot write to a newer job with the same key', async (t) => {
  const stores = [new MemoryStore()]
  const store = Object.fromEntries(STORE_METHODS.map((name) => [name, (...args) => stores.at(-1)[name](...args)]))
  const stale = await createJobApp(t, { jobs: { store } })
  const fresh = await createJobApp(t, { jobs: { store } })
  await start(stale, CHAIN, KEY)
  await until(() => stale.ran.length === 1)
  stores.push(new MemoryStore())
  const url = await start(fresh, CHAIN, KEY)

  stale.open.fire()
  await until(() => stale.logs.some(({ batchFailures }) => batchFailures))
  const progress = await check(fresh, url)

  t.strictSame(stale.ran, ['gate'])
  t.hasStrict(progress.json(), { state: 'running', ended: 0 })
})

t.test('a claim that lands although it fails is withdrawn, with or without `release`', async (t) => {
  for (const hasRelease of [true, false]) {
    const app = await createJobApp(t)
    const { claim, write } = app.store
    const release = (key, jobId) => write(key, { entries: {}, ended: 0 }, { lease: 0, ttl: 0, jobId })
    app.open.fire()
    Object.assign(app.store, { claim: (...args) => claim(...args).then(down), release: hasRelease ? down : undefined })

    const refused = await post(app, CHAIN, KEY)
    Object.assign(app.store, { claim, release: hasRelease ? release : undefined })
    const repeat = await post(app, CHAIN, { ...KEY, prefer: 'respond-async, wait=5' })

    t.equal(refused.statusCode, 503)
    t.strictSame(statuses(repeat.json()), { gate: 200, next: 200 })
    t.strictSame(app.ran, ['gate', 'next'])
  }
})

t.test('a claim that cannot be withdrawn is given up after the lease', async (t) => {
  const app = await createJobApp(t, { jobs: { lease: 20 } })
  let releases = 0
  Object.assign(app.store, { claim: down, release: () => down(releases++) })

  await post(app, CHAIN, KEY)
  await sleep(100)

  t.equal(releases, 2, 'it is tried once right behind the claim, and once after the claim has failed')
})

t.test("a failed claim never withdraws another request's job", async (t) => {
  const app = await createJobApp(t)
  const url = await start(app, CHAIN, KEY)
  app.store.claim = down

  await post(app, CHAIN, KEY)
  app.open.fire()

  t.strictSame(statuses(await waitForResults(app, url)), { gate: 200, next: 200 })
})

t.test('a repeat whose job vanishes is not run if the store has failed over, or keeps dropping it', async (t) => {
  const app = await createJobApp(t)
  await start(app, CHAIN, KEY)
  await until(() => app.ran.length === 1)
  app.store.read = async () => undefined

  const dropped = await post(app, CHAIN, KEY)
  app.store.readEpoch = async () => ({ id: 'new', age: 0 })
  const failedOver = await post(app, CHAIN, KEY)

  assertUnavailable(t, dropped, /^The outcome is unknown.*dropped/)
  t.hasStrict(failedOver.json(), { statusCode: 409, code: 'FST_BATCH_KEY_FORGOTTEN', outcome: 'unknown' })
  t.strictSame(app.ran, ['gate'])
})

t.test('one owner cannot take all of maxRunning', async (t) => {
  const app = await createJobApp(t, { jobs: { maxRunning: 10 } })
  const submit = async (user) => (await post(app, CHAIN, { ...ASYNC, 'x-user': user })).statusCode

  const anns = await Promise.all(Array.from({ length: 10 }, () => submit('ann')))
  const others = [await submit('bob'), await submit('bob'), await submit('cy'), await submit('di')]

  t.equal(anns.filter((status) => status === 202).length, 8)
  t.strictSame(others, [202, 503, 202, 503])
})

t.test('one owner cannot fill the memory store for the others', async (t) => {
  const app = await createJobApp(t, { maxCallBytes: 2 ** 24, jobs: { store: undefined } })
  // Each of these characters takes six bytes in the stored JSON.
  app.get('/large', async () => '\x01'.repeat(11 * 2 ** 20))
  const fill = () => post(app, { large: '/large' }, KEY)
  while ((await fill()).json().state !== 'ended') await sleep(5)

  const anns = await post(app, {}, ASYNC)
  const bobs = await post(app, { call: '/foo' }, { 'x-user': 'bob', prefer: 'respond-async, wait=20' })

  t.match(anns.json(), { statusCode: 503, outcome: 'not-run', message: /no room left for this caller/ })
  t.equal(bobs.json().call.status, 200)
})

t.test('a store without `readEpoch` gets a warning at start-up', async (t) => {
  const isWarned = ({ logs }) => logs.some(({ msg }) => /readEpoch/.test(msg))

  const released = await createJobApp(t)
  const current = await createJobApp(t, { jobs: { store: new MemoryStore() } })

  t.strictSame([isWarned(released), isWarned(current)], [true, false])
})

t.test('a batch that has been answered as not run does not start afterwards', async (t) => {
  const identified = signal()
  const app = await createJobApp(t, { jobs: { owner: () => identified } })
  app.addHook('preHandler', async ({ batch }, reply) => {
    if (!batch) setImmediate(() => reply.code(503).send('too slow'))
  })

  const response = await post(app, { a: '/foo' }, ASYNC)
  identified.fire('ann')
  await sleep(20)

  t.equal(response.headers['batch-outcome'], 'not-run')
  t.strictSame([app.stored, app.ran], [[], []])
})
