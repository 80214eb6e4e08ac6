import { Agent, request } from 'node:http'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { listen, post, signal, statuses, testBoth, until } from '../helpers/app.mjs'
import { ANN, ASYNC, check, createJobApp, start } from './app.mjs'

const CHAIN = {
  first: '/foo',
  gate: { url: '/gate', dependsOn: ['first'] },
  last: { url: '/bar', dependsOn: ['gate'] }
}

/** Posts empty jobs until one is refused, which shows that the drain has begun. */
async function waitForRefusal (app, url) {
  for (;;) {
    const response = await post(app, {}, ASYNC, url)
    if (response.statusCode !== 202) return response
  }
}

testBoth(t, '`close()` lets a running job finish before any close hook, and refuses new jobs', async (t, dispatch) => {
  const app = await createJobApp(t, { dispatch, jobs: { drain: 60_000 } })
  const other = await createJobApp(t, { jobs: { store: app.store } })
  app.addHook('preClose', async () => { app.ran.push('preClose') })
  app.addHook('onClose', async () => { app.ran.push('onClose') })
  const url = await start(app, CHAIN, { 'idempotency-key': 'k' })
  await until(() => app.ran.length === 2)

  const closing = app.close()
  const refused = await waitForRefusal(app)
  const repeatUrl = await start(app, CHAIN, { 'idempotency-key': 'k' })
  app.open.fire()
  await closing

  t.match(refused.json(), { statusCode: 503, outcome: 'not-run', message: /closing/ })
  t.equal(repeatUrl, url)
  t.strictSame(statuses((await check(other, url)).json()), { first: 200, gate: 200, last: 200 })
  t.strictSame(app.ran, ['first', 'gate', 'last', 'preClose', 'onClose'])
})

t.test('a job that outlasts the drain is stopped and recorded', async (t) => {
  const app = await createJobApp(t, { jobs: { drain: 20 } })
  const other = await createJobApp(t, { jobs: { store: app.store } })
  const url = await start(app, CHAIN)
  await until(() => app.ran.length === 2)

  await app.close()

  t.strictSame(statuses((await check(other, url)).json()), { first: 200, gate: 504, last: 503 })
  t.match(app.logs.find(({ batchJobs }) => batchJobs === 1).msg, '"jobs.drain"')
})

t.test('two registrations drain at the same time', async (t) => {
  const app = Fastify()
  const gate = signal()
  const jobs = { owner: () => 'ann', drain: 60_000 }
  await app.register(batchPlugin, { jobs, url: '/one' })
  await app.register(batchPlugin, { jobs, url: '/two' })
  app.get('/gate', () => gate.then(() => 'passed'))
  await start(app, { gate: '/gate' }, {}, '/one')
  await start(app, { gate: '/gate' }, {}, '/two')

  const closing = app.close()
  const refusals = [await waitForRefusal(app, '/one'), await waitForRefusal(app, '/two')]
  gate.fire()
  await closing

  t.strictSame(refusals.map(({ statusCode }) => statusCode), [503, 503])
})

t.test('a poll that waits for a job on another server does not hold up `close()`', async (t) => {
  const app = await createJobApp(t, { timeout: 600_000 }, { forceCloseConnections: 'idle' })
  const runner = await createJobApp(t, { jobs: { store: app.store } })
  const url = await listen(app) + await start(runner, CHAIN)
  const options = { agent: new Agent({ keepAlive: true }), headers: { ...ANN, prefer: 'wait=600' } }
  const polling = new Promise((resolve) => request(url, options, (response) => resolve(response.resume())).end())
  await until(() => app.stored.some((args) => args.length === 1))

  await app.close()

  t.hasStrict(await polling, { statusCode: 202, headers: { connection: 'close' } })
})
