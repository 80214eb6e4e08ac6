import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createJobId, deriveStoreKey, fingerprintBody } from '../../dist/jobs/ids.js'
import {
  assertRefused, createApp, listen, NDJSON, parseLines, post, replyUrl, statuses, testBoth, until
} from '../helpers/app.mjs'
import { ANN, ASYNC, check, createJobApp, start } from './app.mjs'

const CHAIN = {
  first: '/foo',
  gate: { url: '/gate', dependsOn: ['first'] },
  last: { url: '/bar', dependsOn: ['gate'] }
}
const KEYED = { ...ANN, 'idempotency-key': 'k' }
const JOB_TYPE = 'application/vnd.fastify-batch.job+json'

const createKeyedApp = (t, { jobs, ...options } = {}) => createJobApp(t, { jobs: { keys: true, ...jobs }, ...options })

testBoth(t, 'a keyed batch runs once, and a repeat waits for the same results', async (t, dispatch) => {
  const app = await createKeyedApp(t, { dispatch, jobs: { store: undefined } })

  const requests = [post(app, CHAIN, KEYED), post(app, CHAIN, KEYED)]
  await until(() => app.ran.length === 2)
  app.open.fire()
  const [first, waiting] = await Promise.all(requests)
  const later = await post(app, CHAIN, KEYED)

  t.strictSame(app.ran, ['first', 'gate', 'last'])
  t.strictSame(statuses(first.json()), { first: 200, gate: 200, last: 200 })
  t.strictSame([waiting.body, later.body], [first.body, first.body])
  t.equal(first.headers['idempotent-replayed'], undefined)
  t.strictSame([waiting.headers['idempotent-replayed'], later.headers['idempotent-replayed']], ['true', 'true'])
  t.equal(first.headers.location, undefined)
})

t.test('only the first response sets cookies', async (t) => {
  const app = await createKeyedApp(t)
  const batch = { login: replyUrl({ 'set-cookie': 'a=1' }) }

  const first = await post(app, batch, KEYED)
  const repeat = await post(app, batch, KEYED)

  t.strictSame([first.headers['set-cookie'], repeat.headers['set-cookie']], [['a=1'], undefined])
  t.equal(repeat.json().login.cookiesDropped, true)
})

t.test('without the option, or without a key, a batch runs each time and is not stored', async (t) => {
  const withoutOption = await createJobApp(t)
  const app = await createKeyedApp(t)

  for (let round = 0; round < 2; round++) {
    await post(withoutOption, { a: '/foo' }, KEYED)
    await post(app, { a: '/foo' }, ANN)
  }

  t.strictSame([withoutOption.ran, app.ran], [['a', 'a'], ['a', 'a']])
  t.strictSame([withoutOption.stored, app.stored], [[], []])
})

t.test('a keyed batch from an unknown caller is a 403', async (t) => {
  const app = await createKeyedApp(t)

  const plain = await post(app, CHAIN, { 'idempotency-key': 'k' })
  const async = await post(app, CHAIN, { 'idempotency-key': 'k', prefer: 'respond-async' })

  assertRefused(t, app, plain, 403, 'NO_OWNER', '"jobs.owner"')
  assertRefused(t, app, async, 403, 'NO_OWNER', '"jobs.owner"')
})

t.test("a keyed batch has the batch's timeout", async (t) => {
  const app = await createKeyedApp(t, { timeout: 300 })

  const response = await post(app, { gate: '/gate', last: { url: '/bar', dependsOn: ['gate'] } }, KEYED)

  t.strictSame(statuses(response.json()), { gate: 504, last: 503 })
})

t.test('a repeat does not wait for ever for a long job', async (t) => {
  const app = await createKeyedApp(t, { timeout: 20, jobs: { lease: 50 } })
  const runner = await createKeyedApp(t, { jobs: { store: app.store } })
  await start(runner, CHAIN, KEYED)

  const repeat = await post(app, CHAIN, KEYED)

  t.match(repeat.json(), { statusCode: 503, outcome: 'unknown', message: /still running/ })
  t.equal(repeat.headers['retry-after'], '1')
})

t.test('a keyed batch and its repeat can be NDJSON', async (t) => {
  const app = await createKeyedApp(t)
  app.open.fire()

  const first = await post(app, CHAIN, { ...KEYED, ...NDJSON })
  const repeat = await post(app, CHAIN, { ...KEYED, ...NDJSON })
  const asJson = await post(app, CHAIN, KEYED)

  t.strictSame(parseLines(first).map(({ name }) => name), ['first', 'gate', 'last'])
  t.strictSame([repeat.headers['content-type'], repeat.body], [first.headers['content-type'], first.body])
  t.strictSame(asJson.json().first.body, { foo: 1 })
  t.equal(app.ran.length, 3)
})

t.test('a stream has the line of a call that ends before any is dispatched', async (t) => {
  const app = await createKeyedApp(t)
  const { claim } = app.store
  let closing
  app.store.claim = async (...args) => {
    closing = app.close()
    await sleep(20)
    return claim(...args)
  }

  const response = await post(app, { a: '/foo' }, { ...KEYED, ...NDJSON })
  await closing

  t.match(parseLines(response), [{ name: 'a', status: 503 }])
})

for (const [kind, accept] of Object.entries({ JSON: {}, NDJSON })) {
  t.test(`a hang-up does not stop a keyed batch that is answered as ${kind}`, async (t) => {
    const app = await createKeyedApp(t)
    const origin = await listen(app)
    const caller = new AbortController()
    const hungUp = new Promise((resolve) => app.server.once('connection', (socket) => socket.on('close', resolve)))
    const headers = { ...KEYED, ...accept, 'content-type': 'application/json' }
    const init = { method: 'POST', headers, body: JSON.stringify(CHAIN), signal: caller.signal }
    const request = fetch(`${origin}/batch`, init).then((response) => response.text())
    await until(() => app.ran.length === 2)

    caller.abort()
    await t.rejects(request)
    await hungUp
    app.open.fire()
    const repeat = await post(app, CHAIN, KEYED)

    t.strictSame(statuses(repeat.json()), { first: 200, gate: 200, last: 200 })
    t.equal(app.ran.length, 3)
  })
}

t.test('a quoted key and a bare key are the same, in either order and in any store', async (t) => {
  const pairs = [['"a"', 'a'], ['b', '"b"'], ['"c\\"\\\\"', 'c"\\'], [`"${'d'.repeat(255)}"`, 'd'.repeat(255)]]
  for (const jobs of [{}, { store: undefined }]) {
    const app = await createKeyedApp(t, { jobs })

    for (const key of pairs.flat()) await post(app, { call: '/foo' }, { ...ANN, 'idempotency-key': key })

    t.equal(app.ran.length, pairs.length)
  }
})

/** Stores an ended job without calls as version 0.1 did, under the key as it was spelled. Returns its URL. */
async function storeAsReleased (app, key) {
  const scope = { route: '["/batch",{}]', owner: 'ann' }
  const id = createJobId(scope, key)
  const head = JSON.stringify({ version: 1, id, fingerprint: fingerprintBody(Buffer.from('{}'), key), names: [] })
  await app.store.claim(deriveStoreKey(scope, id), head, { lease: 0, ttl: 60_000 })
  return `/batch/jobs/${id}`
}

t.test('a quoted key that version 0.1 stored is found in both spellings', async (t) => {
  const app = await createKeyedApp(t)
  const quotedUrl = await storeAsReleased(app, '"k"')
  const submit = (key) => start(app, {}, { 'idempotency-key': key })

  t.strictSame([await submit('"k"'), await submit('k')], [quotedUrl, quotedUrl])
  t.equal((await post(app, { other: '/foo' }, KEYED)).statusCode, 422)

  const bareUrl = await storeAsReleased(app, 'k')
  t.strictSame([await submit('"k"'), await submit('k')], [quotedUrl, bareUrl], 'and each keeps its own job')
})

t.test('a poll waits as `Prefer` asks, and its 202 has `Location`', async (t) => {
  const app = await createJobApp(t)
  const url = await start(app, CHAIN)

  const waiting = check(app, url, { ...ANN, prefer: 'wait=20' })
  const atOnce = await check(app, `${url}?a=1`)
  app.open.fire()

  t.hasStrict(atOnce, { statusCode: 202, headers: { location: url } })
  t.strictSame(statuses((await waiting).json()), { first: 200, gate: 200, last: 200 })
})

t.test("a batch with the job's media type runs as a job or not at all", async (t) => {
  const withoutJobs = await createApp(t)
  const app = await createJobApp(t)
  const asJob = { 'content-type': JOB_TYPE }

  const noJobs = await post(withoutJobs, CHAIN, { ...ASYNC, ...asJob })
  const noOwner = await post(app, CHAIN, asJob)
  const wrongAge = await post(app, CHAIN, { ...ANN, 'content-type': `${JOB_TYPE}; age=-1` })

  assertRefused(t, withoutJobs, noJobs, 415, 'UNSUPPORTED_MEDIA_TYPE', 'application/json')
  assertRefused(t, app, noOwner, 403, 'NO_OWNER', '"jobs.owner"')
  assertRefused(t, app, wrongAge, 400, 'MALFORMED', '"age"')
  t.equal((await post(app, CHAIN, { ...ANN, ...asJob })).statusCode, 202)
})

t.test('a resend that the store may have forgotten runs nothing', async (t) => {
  const app = await createJobApp(t, { jobs: { store: undefined, ttl: 3_600_000 } })
  const resend = (parameters) => post(app, {}, { ...KEYED, 'content-type': `${JOB_TYPE}; ${parameters}` })

  const young = await resend('age=0')
  const { storeId } = young.json()
  const otherStore = await resend('age=0; store=other')
  const expired = await resend(`age=3600000; store=${storeId}`)
  const trusted = await resend(`age=0; store=${storeId}`)
  const known = await resend('age=3600000')

  t.match(young.json(), { statusCode: 409, code: 'FST_BATCH_KEY_FORGOTTEN', outcome: 'unknown', storeAge: Number })
  t.strictSame([otherStore, expired, trusted, known].map(({ statusCode }) => statusCode), [409, 409, 202, 202])
  t.equal(expired.json().storeId, undefined)
})
