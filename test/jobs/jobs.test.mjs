import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { assertRefused, createApp, jsonUrl, post, replyUrl, run, statuses, testBoth, until } from '../helpers/app.mjs'
import { TRANSPORTS } from '../parity/transports.mjs'
import {
  ANN, assertStoredAsSent, ASYNC, cancel, check, checkUntil, createJobApp, start, waitForResults
} from './app.mjs'

const THREE = { first: '/foo', gate: '/gate', last: { url: '/bar', dependsOn: ['gate'] } }
const hasEnded = (count) => (response) => response.json().ended === count
const getStatusAndCode = (response) => [response.statusCode, response.json().code]

testBoth(t, 'a job is started, checked while it runs, and read when it has ended', async (t, dispatch) => {
  const app = await createJobApp(t, { dispatch, jobs: { store: undefined } })

  const accepted = await post(app, THREE, ASYNC)
  const { id } = accepted.json()
  const running = await checkUntil(app, `/batch/jobs/${id}`, hasEnded(1))
  app.open.fire()
  const ended = await checkUntil(app, `/batch/jobs/${id}`)

  t.match(id, /^[\w-]{44}$/)
  t.hasStrict(accepted, {
    statusCode: 202,
    headers: { location: `/batch/jobs/${id}`, 'retry-after': '1', 'preference-applied': 'respond-async' }
  })
  t.strictSame(accepted.json(), { id, state: 'running', ended: 0, total: 3 })
  t.hasStrict(running, { statusCode: 202, headers: { 'retry-after': '1', 'cache-control': 'no-store' } })
  t.strictSame(running.json(), { id, state: 'running', ended: 1, total: 3 })
  t.strictSame([ended.statusCode, ended.body], [200, (await post(app, THREE)).body])
})

t.test("any batch's stored response is the ordinary one", async (t) => {
  const items = (each) => ({ each, url: '/reply?status={s}', use: { '{s}': 'item' } })
  const member = (group, url) => ({ method: 'POST', url, group })
  const batch = {
    2: replyUrl({ type: 'image/png', hex: 'ff00' }),
    'é "': replyUrl({ type: 'application/json', body: '{"cut' }),
    big: jsonUrl('{"some":[200,404],"none":[],"n":12345678901234567890}'),
    lookAlike: replyUrl({ status: 403, type: 'application/json', body: '{"code":"FST_BATCH_FORBIDDEN"}' }),
    some: items('/big/body/some'),
    none: items('/big/body/none'),
    broken: items('/big/body/n'),
    a: member('kept', '/gate'),
    b: member('kept', '/gate'),
    c: { ...member('undone', '/gate'), each: '/big/body/some' },
    d: member('undone', '/echo')
  }

  await assertStoredAsSent(t, batch)
})

t.test('with `wait`, a quick job is answered at once, cookies and all', async (t) => {
  const app = await createJobApp(t, { timeout: 300 })
  const login = replyUrl({ 'set-cookie': 'a=1' })
  const batch = { login, list: jsonUrl([0]), items: { each: '/list/body', url: login } }

  const quick = await post(app, batch, { ...ANN, prefer: 'wait=10, respond-async' })
  const slow = await post(app, THREE, { ...ANN, prefer: 'Respond-Async; a="b,c", wait="10"' })

  t.hasStrict(quick, { statusCode: 200, headers: { 'set-cookie': ['a=1'] } })
  t.equal(quick.json().login.cookiesDropped, undefined)
  const stored = await check(app, quick.headers.location)
  t.hasStrict(stored.json(), { login: { cookiesDropped: true }, items: { cookiesDropped: true } })
  t.equal(stored.headers['set-cookie'], undefined)
  t.hasStrict(
    [slow.statusCode, slow.json()],
    [202, { state: 'running', ended: 1 }],
    "no wait outlasts the batch's timeout"
  )
})

t.test('the same key is the same job, and with another body a 422', async (t) => {
  const app = await createJobApp(t)
  const key = { ...ASYNC, 'idempotency-key': 'k' }

  const urls = await Promise.all([1, 2, 3].map(() => start(app, THREE, key)))
  const waiting = post(app, THREE, { ...key, prefer: 'respond-async, wait=10' })
  await sleep(20)
  app.open.fire()

  t.equal(new Set(urls).size, 1)
  t.strictSame(statuses((await waiting).json()), { first: 200, gate: 200, last: 200 })
  t.hasStrict((await post(app, THREE, key)).json(), { state: 'ended', ended: 3, total: 3 })
  t.strictSame(getStatusAndCode(await post(app, { other: '/foo' }, key)), [422, 'FST_BATCH_KEY_REUSED'])
  t.strictSame(app.ran, ['first', 'gate', 'last'])
  t.not(await start(app, THREE, { ...key, 'x-user': 'bob' }), urls[0])
  t.not(await start(app, THREE), await start(app, THREE))
})

t.test('a job that is wrong is refused as any batch, and stores nothing', async (t) => {
  const app = await createJobApp(t)
  const group = { a: { url: '/foo', group: 'g' }, b: { url: '/foo', group: 'g' } }

  assertRefused(t, app, await post(app, { a: 'foo' }, ASYNC), 400, 'INVALID_CALL', '"url"')
  assertRefused(t, app, await post(app, group, ASYNC), 501, 'NOT_SUPPORTED', '"group"')
  for (const key of ['', 'k'.repeat(256)]) {
    assertRefused(t, app, await post(app, THREE, { ...ASYNC, 'idempotency-key': key }), 400, 'MALFORMED', '1 to 255')
  }
  t.strictSame(app.stored, [])
})

testBoth(t, 'a cancelled job stops as at its deadline, and keeps what had ended', async (t, dispatch) => {
  const [app, hurried] = [
    await createJobApp(t, { dispatch }),
    await createJobApp(t, { dispatch, jobs: { timeout: 200 } })
  ]
  const url = await start(app, THREE)
  await checkUntil(app, url, hasEnded(1))

  const cancelled = await cancel(app, url)

  const results = await waitForResults(app, url)
  t.strictSame([cancelled.statusCode, statuses(results)], [202, { first: 200, gate: 504, last: 503 }])
  t.strictSame(await waitForResults(hurried, await start(hurried, THREE)), results)
  t.hasStrict((await cancel(app, url)).json(), { state: 'ended' })
  t.strictSame(await waitForResults(app, url), results)
})

t.test("a job outlasts the batch's timeout and its lease, and hears of a cancellation elsewhere", async (t) => {
  const app = await createJobApp(t, { timeout: 10, jobs: { lease: 450 } })
  const other = await createJobApp(t, { jobs: { store: app.store } })
  const url = await start(app, { gate: '/gate' })

  await sleep(600)
  t.equal((await check(other, url)).statusCode, 202)
  await cancel(other, url)

  t.match((await waitForResults(other, url)).gate, { status: 504, body: { message: /at the deadline/ } })
})

t.test("unknown, expired and another's jobs are the same 404", async (t) => {
  const [app, forgetful] = [await createJobApp(t), await createJobApp(t, { jobs: { ttl: 1 } })]
  const url = await start(app, THREE)
  const expired = await checkUntil(forgetful, await start(forgetful, {}), ({ statusCode }) => statusCode === 404)
  const otherSecret = `${url.slice(0, -22)}${'A'.repeat(22)}`

  for (const [target, headers] of [[url, { 'x-user': 'bob' }], [url, {}], [otherSecret, ANN], ['/batch/jobs/é', ANN]]) {
    for (const ask of [check, cancel]) {
      const { statusCode, body } = await ask(app, encodeURI(target), headers)
      t.strictSame([statusCode, body], [404, expired.body])
    }
  }
  app.open.fire()
  t.equal((await waitForResults(app, url)).last.status, 200, 'nobody has cancelled it')
})

t.test('a job belongs to its batch route, with its parameters', async (t) => {
  const app = await createJobApp(
    t,
    { prefix: '/:tenant', url: '/batch/' },
    { routerOptions: { ignoreDuplicateSlashes: true } }
  )

  const url = await start(app, {}, {}, 'http://localhost//a/batch/')

  t.match(url, /^\/a\/batch\/jobs\//)
  t.strictSame(await waitForResults(app, url), {})
  t.equal((await check(app, url.replace('/a/', '/b/'))).statusCode, 404)
})

t.test('without jobs, the preference or an owner, a batch is an ordinary one', async (t) => {
  const [app, without] = [await createJobApp(t), await createApp(t)]
  const getInheritedPrefer = async (server, headers) =>
    (await run(server, { a: '/echo' }, headers)).a.body.headers.prefer

  t.equal(await getInheritedPrefer(without, ASYNC), undefined)
  t.equal(await getInheritedPrefer(app, { prefer: 'respond-async, wait=5, return=minimal' }), 'return=minimal')
  t.equal(await getInheritedPrefer(app, { ...ANN, prefer: 'wait=5,a="respond-async"' }), 'wait=5,a="respond-async"')
  t.equal((await app.inject({ url: '/batch?a=/foo', headers: ASYNC })).statusCode, 200)
  t.equal((await check(without, '/batch/jobs/a')).json().code, undefined)
  t.strictSame(app.stored, [])
})

t.test('an owner is a string or a number', async (t) => {
  const statusFor = async (owner) => (await post(await createJobApp(t, { jobs: { owner } }), {}, ASYNC)).statusCode
  const owners = [async () => 'a', () => 0, () => 0n, () => '', () => false, () => ({ id: 1 }), ({ user }) => user.id]

  t.strictSame(await Promise.all(owners.map(statusFor)), [202, 202, 202, 200, 200, 500, 500])
})

t.test('the job routes take routeOptions, cannot be batched, and are documented', async (t) => {
  const app = Fastify()
  await app.register(swagger, { openapi: {} })
  const onRequest = async ({ headers }, reply) => { if (!headers['x-user']) reply.code(401).send() }
  await app.register(batchPlugin, { jobs: { owner: () => 'ann' }, routeOptions: { onRequest } })
  const url = await start(app, {})

  const inBatch = await run(app, { check: url, cancel: { method: 'DELETE', url } }, ANN)

  t.strictSame([(await check(app, url, {})).statusCode, (await cancel(app, url, {})).statusCode], [401, 401])
  t.strictSame(Object.values(inBatch).map(({ body }) => body.code), ['FST_BATCH_NESTED', 'FST_BATCH_NESTED'])
  const { '/batch': batch, '/batch/jobs/{jobId}': job } = app.swagger().paths
  t.strictSame([batch.post, job.get, job.delete].map(({ responses }) => Object.keys(responses)), [
    ['200', '202'], ['200', '202'], ['202']
  ])
})

for (const [name, { serverOptions, connect }] of Object.entries(TRANSPORTS)) {
  testBoth(t, `${name}: a call that starts after the caller has gone still sees the caller`, async (t, dispatch) => {
    const app = await createJobApp(t, { dispatch }, serverOptions)
    app.get('/who', async ({ ip, protocol, host, socket, headers, batch: { parent } }) => ({
      call: [ip, protocol, host, socket.remotePort, socket.address(), socket.authorized, headers['x-user']],
      tls: socket.encrypted && [socket.getPeerCertificate().subject, socket.getPeerCertificate(true).fingerprint],
      cipher: socket.encrypted && socket.getCipher(),
      parent: [parent.ip, parent.protocol, parent.host, parent.url]
    }))
    let connection
    app.server.on('connection', (socket) => { connection = socket })
    const { send, close } = await connect(app)
    const request = (batch, headers) =>
      send({
        method: 'POST',
        url: '/batch',
        headers: { 'content-type': 'application/json', ...headers },
        body: JSON.stringify(batch)
      })

    const before = JSON.parse((await request({ who: '/who' }, ANN)).body).who
    const { headers } = await request({ gate: '/gate', who: { url: '/who', dependsOn: ['gate'] } }, ASYNC)
    close()
    await until(() => connection.destroyed)
    app.open.fire()

    t.equal(before.status, 200)
    t.strictSame((await waitForResults(app, headers.location)).who, before)
  })
}

t.test('wrong options are named', async (t) => {
  const owner = () => 'ann'
  const cases = [
    [{ jobs: true }, '"jobs" must be an object'],
    [{ jobs: {} }, '"jobs.owner" is missing'],
    [{ jobs: { owner, leese: 1 } }, '"jobs.leese" is unknown'],
    [{ jobs: { owner, store: new Map() } }, '"jobs.store" must be a job store'],
    [{ jobs: { owner, ttl: 0 } }, '"jobs.ttl" must be'],
    [{ jobs: { owner }, format: 'odata' }, '"jobs" is only for the "named" format']
  ]
  for (const [options, message] of cases) await t.rejects(Fastify().register(batchPlugin, options).ready(), { message })
})

t.test('nothing of jobs is loaded without the option', async (t) => {
  const program = `require('fastify')().register(require('fastify-batch')).ready(() =>
    console.log(Object.keys(require.cache).filter((file) => /dist.(jobs|route.jobs.(?!index))/.test(file)).length))`

  t.equal(String(execFileSync(process.execPath, ['-e', program])), '0\n')
})
