import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { send } from '../../dist/pipeline/send.mjs'
import { createApp, listen, until } from '../helpers/app.mjs'
import { ANN, createJobApp } from '../jobs/app.mjs'

const write = (api) => api.post('/echo', { body: 1 })

// Each of these faults takes the place of one request. It gets a function that forwards the request to the server.
const dropRequest = () => { throw new TypeError('fetch failed') }
const dropResponse = (forward) => forward().then(dropRequest)
const answer = (status, headers) => () => Response.json({ id: 'of the gateway' }, { status, headers })
const answerAfterForwarding = (status) => (forward) => forward().then(answer(status))
const withoutWait = (forward) => forward({ prefer: 'respond-async' })
const noFault = (forward) => forward()

/**
 * Serves the app, and gives a pipeline whose requests meet the faults in order. The pipeline's sleeps take no time and
 * are listed in `sleeps`. `timeOut()` fires the timeout of the current attempt.
 */
async function setUp (t, app, faults = [], options = {}) {
  const requests = []
  const sleeps = []
  let onTimeout
  const { setTimeout } = globalThis
  t.intercept(globalThis, 'setTimeout', {
    value (callback, delay, ...rest) {
      if (callback.name === 'timeOut') onTimeout = callback
      if (callback.name === 'wake') sleeps.push(delay)
      return setTimeout(callback, callback.name === 'wake' ? 1 : delay, ...rest)
    }
  })

  async function faultyFetch (url, init) {
    requests.push(`${init.method ?? 'GET'} ${url.replace(/.*\/batch/, '').replace(/[\w-]{44}/, 'id')}`.trim())
    const forward = (headers, otherUrl = url) =>
      fetch(otherUrl, { ...init, headers: { ...Object.fromEntries(init.headers), ...headers } })
    return (faults.shift() ?? noFault)(forward, init)
  }
  const url = `${await listen(app)}/batch${options.query ?? ''}`
  const run = createPipeline({ url, headers: options.headers ?? ANN, fetch: faultyFetch })
  return { run, requests, sleeps, timeOut: () => onTimeout() }
}

const catchError = (promise) => promise.then(() => { throw new Error('It did not reject') }, (error) => error)

t.test('a short job takes one request, and keeps its cookies', async (t) => {
  const app = await createJobApp(t)
  let cookies
  const readCookies = async (forward) => {
    const response = await forward()
    cookies = response.headers.getSetCookie()
    return response
  }
  const { run, requests } = await setUp(t, app, [readCookies])

  const { status } = await run((api) => api.get('/reply', { query: { 'set-cookie': 'a=1' } }), { job: true })

  t.strictSame([status, requests, cookies], [200, ['POST'], ['a=1']])
})

t.test('a job is polled as Retry-After says, and reports its progress', async (t) => {
  const app = await createJobApp(t)
  const withHeaders = (headers) => async (forward) =>
    new Response((await withoutWait(forward)).body, { status: 202, headers })
  const faults = [withHeaders({ 'retry-after': '70' }), withHeaders({})]
  const { run, requests, sleeps } = await setUp(t, app, faults, { query: '?a=1' })
  const progress = []
  const onProgress = ({ ended, total }) => progress.push([ended, total]) === 2 && app.open.fire()

  const { gate } = await run((api) => ({ foo: api.get('/foo'), gate: api.get('/gate') }), { job: true, onProgress })

  t.equal(gate.body, 'passed')
  t.strictSame([progress[0], progress[1][1]], [[0, 2], 2])
  t.ok(sleeps[0] > 60_000 && sleeps[0] <= 70_000 && sleeps[1] <= 1000, `${sleeps}`)
  t.strictSame(requests.slice(0, 3), ['POST ?a=1', 'GET /jobs/id?a=1', 'GET /jobs/id?a=1'])
})

t.test('whatever is lost on the way, the write runs once and its result arrives', async (t) => {
  const app = await createJobApp(t)
  const onPosts = [dropRequest, dropResponse, answerAfterForwarding(502), answer(408), withoutWait]
  const onPolls = [dropResponse, answer(429), answer(500)]
  const { run, requests } = await setUp(t, app, [...onPosts, ...onPolls])

  const { body } = await run(write, { job: true })

  t.strictSame([body.text, body.headers.prefer, app.ran.length], ['1', undefined, 1])
  t.strictSame(requests, [...Array(5).fill('POST'), ...Array(4).fill('GET /jobs/id')])
})

t.test('an attempt that gets no response times out, and is sent again', async (t) => {
  const app = await createJobApp(t)
  const hang = (forward, { signal }) => new Promise((_resolve, reject) => {
    forward().catch(() => {})
    signal.addEventListener('abort', () => reject(signal.reason))
  })
  const { run, timeOut } = await setUp(t, app, [hang])

  const running = run(write, { job: true })
  await until(() => app.ran.length === 1)
  timeOut()

  t.strictSame([(await running).status, app.ran.length], [200, 1])
})

t.test('each run is a job of its own, unless the caller gives a key', async (t) => {
  const app = await createJobApp(t)
  const { run } = await setUp(t, app)
  const headers = { ...ANN, 'idempotency-key': 'h' }
  const runWithHeader = createPipeline({ url: `${app.listeningOrigin}/batch`, headers })
  const counts = []

  for (const [runner, job] of [[run, true], [run, { key: 'k' }], [runWithHeader, true]]) {
    await runner(write, { job })
    await runner(write, { job })
    counts.push(app.ran.splice(0).length)
  }

  t.strictSame(counts, [2, 1, 1])
})

t.test('a wrong key is a TypeError before anything is sent', async (t) => {
  const { run, requests } = await setUp(t, await createJobApp(t))
  const wrongKeys = [undefined, '', 7, 'é', 'a ', 'k'.repeat(256)]

  for (const job of [...wrongKeys.map((key) => ({ key })), { key: 'k', other: 1 }]) {
    await t.rejects(run(write, { job }), { name: 'TypeError', outcome: 'not-run' })
  }

  t.strictSame(requests, [])
})

t.test('`headers` is called for each attempt and poll, and may fail once the job is under way', async (t) => {
  const app = await createJobApp(t)
  const tokens = []
  app.addHook('onRequest', async ({ batch, headers }) => { if (!batch) tokens.push(headers.authorization) })
  let count = 0
  const headers = async () => ++count === 3 ? dropRequest() : { ...ANN, authorization: `token ${count}` }
  const { run } = await setUp(t, app, [dropResponse, withoutWait], { headers })

  await run(write, { job: true })

  t.strictSame(tokens, ['token 1', 'token 2', 'token 4'])
})

t.test('if `headers` fails before the first request, nothing has run', async (t) => {
  const { run } = await setUp(t, await createJobApp(t), [], { headers: () => Promise.reject(new Error('no token')) })

  await t.rejects(run(write, { job: true }), { message: 'no token', outcome: 'not-run' })
  await t.rejects(run(write), { message: 'no token', outcome: 'not-run' })
})

const WHERE_NO_JOB_IS_POSSIBLE = {
  'a server without jobs': (t) => createApp(t),
  'an unknown caller': (t) => createJobApp(t, { jobs: { owner: () => undefined } }),
  'an unknown caller and `keys`': (t) => createJobApp(t, { jobs: { owner: () => undefined, keys: true } })
}

for (const [situation, createServer] of Object.entries(WHERE_NO_JOB_IS_POSSIBLE)) {
  t.test(`with ${situation}, a batch is never sent again`, async (t) => {
    const app = await createServer(t)
    const faults = []
    const { run } = await setUp(t, app, faults)
    const tryRun = async (job, ...more) => {
      faults.splice(0, Infinity, ...more)
      const { outcome = 'results' } = await run(write, { job }).catch((error) => error)
      return [outcome, app.ran.splice(0).length]
    }
    const gatewayTimeouts = Array(3).fill(answerAfterForwarding(504))

    t.strictSame(await tryRun(true), ['results', 1])
    t.strictSame(await tryRun(true, noFault, ...gatewayTimeouts), ['unknown', 1])
    t.strictSame(await tryRun(true, ...gatewayTimeouts), ['unknown', 0])
    t.strictSame(await tryRun({ key: 'k' }), ['not-run', 0])
  })
}

for (const statusCode of [400, 401, 403]) {
  t.test(`a hook's ${statusCode} is "not-run" before the calls, and "unknown" after them`, async (t) => {
    const app = await createJobApp(t)
    let failingHook
    const failIn = (hook) => async ({ batch }) => {
      if (batch || failingHook !== hook) return
      if (hook === 'onSend') failingHook = undefined
      throw Object.assign(new Error('refused'), { statusCode })
    }
    app.addHook('onRequest', failIn('onRequest')).addHook('onSend', failIn('onSend'))
    const { run } = await setUp(t, app)

    for (const job of [false, true, { key: 'k' }]) {
      for (const [hook, expected] of [['onRequest', ['not-run', 0]], ['onSend', ['unknown', 1]]]) {
        failingHook = hook
        const { outcome } = await catchError(run((api) => write(api).body, { job }))
        t.strictSame([outcome, app.ran.splice(0).length], expected)
      }
    }
  })
}

t.test('a resend that meets version 0.1 is tried again, a few times', async (t) => {
  const app = await createJobApp(t)
  const faults = [dropResponse, answer(415), answer(415)]
  const { run, requests } = await setUp(t, app, faults)

  const { status } = await run(write, { job: true })
  faults.push(dropRequest, ...Array(20).fill(answer(415)))
  const error = await catchError(run(write, { job: true }))

  t.strictSame([status, app.ran.length, requests.length], [200, 1, 4 + 6])
  t.match(error, { outcome: 'unknown', message: /lacks the "jobs" option/ })
})

t.test("resuming with the caller's own key is a resend, for the last thousand unsettled keys", async (t) => {
  const contentTypes = []
  const fetch = async (_url, { headers }) => contentTypes.push(headers.get('content-type')) && answer(400)()
  const sendWithKey = (key) => catchError(send('{}', { fetch }, { job: { key } }))
  const isResend = async (key) => await sendWithKey(key) && contentTypes.at(-1).includes('age=')

  const [first, second] = [await isResend('own'), await isResend('own')]
  for (let count = 0; count < 1000; count++) await sendWithKey(`other ${count}`)

  t.strictSame([first, second, await isResend('own')], [false, true, false])
})

t.test("an error in an app's own shape keeps its message", async (t) => {
  const wrapped = () => Response.json({ error: { message: 'Use a new key' } }, { status: 422 })
  const { run } = await setUp(t, await createJobApp(t), [wrapped])

  await t.rejects(run(write, { job: true }), { message: 'Use a new key' })
})

t.test('a token that expires before the resend does not run the batch again', async (t) => {
  const app = await createJobApp(t)
  const { run } = await setUp(t, app, [dropResponse, (forward) => forward({ 'x-user': '' })])

  const error = await catchError(run(write, { job: true }))
  const resumed = await run(write, { job: { key: error.key } })

  t.hasStrict(error, { status: 403, code: 'FST_BATCH_NO_OWNER', outcome: 'unknown' })
  t.strictSame([resumed.status, app.ran.length], [200, 1])
})

t.test("a server that has jobs but not the job's media type gets the batch once, and is then polled", async (t) => {
  const app = await createJobApp(t)
  const { run, requests } = await setUp(t, app, [answer(415), withoutWait, dropResponse])

  const { status } = await run(write, { job: true })

  t.strictSame([status, app.ran.length], [200, 1])
  t.strictSame(requests, ['POST', 'POST', 'GET /jobs/id', 'GET /jobs/id'])
})

t.test('a resend runs on a memory store only if the store is older than the first attempt', async (t) => {
  const halfAMinuteAgo = performance.now() - 30_000
  const clock = t.capture(performance, 'now', () => halfAMinuteAgo)
  const app = await createJobApp(t, { jobs: { store: undefined } })
  clock.restore()
  let restarted
  const restart = async (forward) => {
    await forward()
    restarted = await createJobApp(t, { jobs: { store: undefined } })
    await listen(restarted)
    return dropRequest()
  }
  const toRestarted = (forward) => forward({}, `${restarted.listeningOrigin}/batch`)
  // A proxy has held this resend back, so it says that it is younger than the new store.
  const heldBack = (forward, { headers }) =>
    toRestarted((_, url) => forward({ 'content-type': headers.get('content-type').replace(/age=\d+/, 'age=0') }, url))
  const { run } = await setUp(t, app, [dropRequest, noFault, noFault, restart, heldBack, toRestarted])

  const { status } = await run(write, { job: true })
  const error = await catchError(run(write, { job: true }))
  const resumed = await catchError(run(write, { job: { key: error.key } }))

  t.equal(status, 200)
  t.hasStrict(resumed, { code: 'FST_BATCH_KEY_FORGOTTEN', outcome: 'unknown' })
  t.hasStrict(error, { code: 'FST_BATCH_KEY_FORGOTTEN', outcome: 'unknown' })
  t.strictSame([app.ran.length, restarted.ran.length], [2, 0])
})

t.test('it gives up after about a minute of failures, with the key', async (t) => {
  const { run, sleeps } = await setUp(t, await createJobApp(t), Array(30).fill(dropRequest))

  const error = await catchError(run(write, { job: true }))

  const total = sleeps.reduce((sum, delay) => sum + delay)
  t.match(error, { message: 'fetch failed', outcome: 'unknown', key: String })
  t.ok(total > 55_000 && total < 70_000, `${total} ms`)
})

t.test('a minute of refusals that each ran nothing is "not-run"', async (t) => {
  const app = await createJobApp(t, { jobs: { maxRunning: 1 } })
  const { run } = await setUp(t, app)
  run((api) => api.get('/gate'), { job: true }).catch(() => {})
  await until(() => app.ran.length === 1)

  const error = await catchError(run(write, { job: true }))
  app.open.fire()

  t.hasStrict(error, { status: 503, outcome: 'not-run' })
})

t.test('a refusal ends a job at once, and an ordinary batch is never sent again', async (t) => {
  const faults = []
  const { run, requests } = await setUp(t, await createJobApp(t), faults)
  const redirected = () => Object.defineProperty(answer(415)(), 'redirected', { value: true })
  const html = () => new Response('<html>')
  const cases = [
    [true, answer(401, { 'batch-outcome': 'not-run' }), 'not-run'],
    ...[400, 401, 403, 404].map((status) => [true, answer(status), 'unknown']),
    [false, () => Response.json({ code: 'FST_BATCH_MALFORMED' }, { status: 400 }), 'not-run'],
    [true, answer(500), 'unknown'],
    [true, html, 'unknown'],
    [true, () => new Response(null, { status: 204 }), 'unknown'],
    [false, dropRequest, 'unknown'],
    [false, answer(429), 'unknown'],
    [false, () => Response.json({ code: 'FST_BATCH_NOT_SUPPORTED' }, { status: 501 }), 'not-run'],
    ...[answer(408), answer(499), answer(503), redirected, html].map((fault) => [false, fault, 'unknown'])
  ]

  for (const [job, fault, outcome] of cases) {
    faults.push(fault)
    await t.rejects(run(write, { job }), { outcome })
  }

  t.equal(requests.length, cases.length)
})

t.test('an abort ends the waiting, and each run that shares the signal gets its own key', async (t) => {
  const app = await createJobApp(t)
  const { run } = await setUp(t, app, [withoutWait])
  const controller = new AbortController()
  const wait = (key) => catchError(run((api) => api.get('/gate'), { job: { key }, signal: controller.signal }))

  const waiting = [wait('a'), wait('b')]
  await until(() => app.ran.length === 2)
  controller.abort()
  const errors = [...await Promise.all(waiting), await wait('c')]

  t.strictSame(errors.map(({ name, key, outcome }) => [name, key, outcome]), [
    ['AbortError', 'a', 'unknown'], ['AbortError', 'b', 'unknown'], ['AbortError', 'c', 'not-run']
  ])
})

t.test('an abort in `onProgress` ends the waiting too, and a reason that is no object is passed on', async (t) => {
  const { run } = await setUp(t, await createJobApp(t), [withoutWait])
  const controller = new AbortController()
  const options = { job: true, signal: controller.signal, onProgress: () => controller.abort('left') }

  const error = await catchError(run((api) => api.get('/gate'), options))

  t.equal(error, 'left')
})

t.test('a stream hands over each result once, and rejects if one is missing', async (t) => {
  const app = await createJobApp(t)
  const options = { url: `${await listen(app)}/batch`, headers: ANN }
  const body = JSON.stringify({ gate: '/gate', foo: '/foo' })
  const seen = []
  const stream = { names: ['gate', 'foo'], onResult: (name) => seen.push(name) && app.open.fire() }
  const withExtraName = { names: ['extra'], onResult () {} }

  const streamed = await send(body, options, {}, stream)
  const asJob = await send(body, options, { job: true }, stream)

  t.strictSame(seen, ['foo', 'gate', 'gate', 'foo'])
  t.strictSame(streamed, asJob)
  await t.rejects(send(body, options, {}, withExtraName), { status: 200, outcome: 'unknown' })
  await t.rejects(send(body, options, { job: true }, withExtraName), { status: 200, outcome: 'unknown' })
})
