import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { listen } from '../helpers/app.mjs'
import { ANN, createJobApp } from '../jobs/app.mjs'

const write = (api) => api.post('/echo', { body: 1 })
const lost = () => { throw new TypeError('fetch failed') }

/** Pauses are noted in `pauses` and take no time. Each of `faults` gets one request, and a way to pass it on. */
async function setUp (t, faults = []) {
  const app = await createJobApp(t)
  const [requests, pauses] = [[], []]
  const { setTimeout } = globalThis
  t.intercept(globalThis, 'setTimeout', {
    value: (callback, delay, ...rest) => callback.name === 'end'
      ? pauses.push(delay) && setTimeout(callback, 20)
      : setTimeout(callback, delay, ...rest)
  })
  const send = async (url, init) => {
    requests.push(`${init.method ?? 'GET'} ${url.replace(/.*\/batch/, '').replace(/[\w-]{44}/, 'id')}`)
    const pass = () => fetch(url, init)
    return (faults.shift() ?? pass)(pass)
  }
  const run = createPipeline({ url: `${await listen(app)}/batch?a=1`, headers: ANN, fetch: send })
  return { app, run, requests, pauses }
}

t.test('a job is checked as Retry-After says, and tells its progress', async (t) => {
  const later = async (pass) => new Response((await pass()).body, { status: 202, headers: { 'retry-after': '7' } })
  const hidden = async (pass) => new Response((await pass()).body, { status: 202 })
  const { app, run, requests, pauses } = await setUp(t, [later, hidden])
  const progress = []
  const onProgress = ({ ended, total }) => progress.push([ended, total]) === 2 && app.open.fire()

  const { gate } = await run((api) => ({ foo: api.get('/foo'), gate: api.get('/gate') }), { job: true, onProgress })

  t.equal(gate.body, 'passed')
  t.strictSame([progress[0], progress[1][1], pauses.slice(0, 2)], [[0, 2], 2, [7000, 1000]])
  t.strictSame(requests.slice(0, 3), ['POST ?a=1', 'GET /jobs/id?a=1', 'GET /jobs/id?a=1'])
})

t.test('whatever is lost on the way, the write runs once and its result arrives', async (t) => {
  const answerLost = (pass) => pass().then(lost)
  const answering = (status) => () => Response.json({ id: 'of the gateway' }, { status })
  const { app, run, pauses } = await setUp(t, [lost, answerLost, answering(502), undefined, answerLost, answering(429)])

  const { body } = await run(write, { job: true })

  t.strictSame([body.text, body.headers.prefer, app.ran], ['1', undefined, ['call 1']])
  t.strictSame(pauses.slice(0, 6), [250, 500, 1000, 1000, 250, 500])
})

t.test('each run is a job of its own', async (t) => {
  const { app, run } = await setUp(t)

  await Promise.all([run(write, { job: true }), run(write, { job: true })])

  t.equal(app.ran.length, 2)
})

t.test('it gives up after nine failures in a row, on a refusal, and at an abort', async (t) => {
  const { run, requests } = await setUp(t, Array(10).fill(lost))
  const [early, late] = [new AbortController(), new AbortController()]
  const abortSoon = () => { setImmediate(() => late.abort()) }

  await t.rejects(run(write, { job: true }), /fetch failed/)
  t.equal(requests.length, 9)
  await t.rejects(run(write), /fetch failed/, 'an ordinary batch is never sent again')
  await t.rejects(run((api) => api.get('foo'), { job: true }), { status: 400, code: 'FST_BATCH_INVALID_CALL' })
  t.equal(requests.length, 11)
  await t.rejects(run(write, { job: true, signal: early.signal, onProgress: () => early.abort() }), {
    name: 'AbortError'
  })
  await t.rejects(run(write, { job: true, signal: late.signal, onProgress: abortSoon }), { name: 'AbortError' })
})
