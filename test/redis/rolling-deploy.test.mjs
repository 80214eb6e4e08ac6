// During a rolling deploy, a process of the latest release and one of today's build share a Redis.

import '../helpers/loopback-only.mjs'
import Fastify from 'fastify'
import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { jsonUrl, listen, post } from '../helpers/app.mjs'
import { ANN, ASYNC, check } from '../jobs/app.mjs'
import { buildRelease, LATEST_RELEASE, skip, today } from '../versions/releases.mjs'
import { connect, disconnect } from './clients.mjs'
import { startRedis } from './processes.mjs'

const WAIT = { ...ASYNC, prefer: 'respond-async, wait=20' }
const WRITE = { write: { method: 'POST', url: '/write' } }

t.test('a rolling deploy', { skip }, async (t) => {
  const release = buildRelease(t, LATEST_RELEASE)
  const client = await connect('ioredis', (await startRedis(t)).address)
  t.teardown(() => disconnect(client))
  const runs = []
  t.beforeEach(() => { runs.length = 0 })

  async function startApp (build, storeBuild = build) {
    const { redisStore } = await storeBuild.load('fastify-batch/redis')
    const app = Fastify({ forceCloseConnections: true })
    t.teardown(() => app.close())
    const jobs = { owner: ({ headers }) => headers['x-user'], store: redisStore(client) }
    await app.register((await build.load('fastify-batch')).default, { jobs })
    app.post('/write', async () => runs.push('write'))
    app.get('/reply', ({ query }, reply) => reply.type(query.type).send(query.body))
    await listen(app)
    return app
  }
  const old = await startApp(release)
  const current = await startApp(today)
  const withReleasedStore = await startApp(today, release)

  for (const [from, to, direction] of [
    [old, current, 'from the release to today'],
    [current, old, 'from today to the release'],
    [withReleasedStore, withReleasedStore, "on the release's store"]
  ]) {
    t.test(`a key and its results carry over ${direction}`, async (t) => {
      for (const key of [direction, `"quoted ${direction}"`]) {
        const first = await post(from, WRITE, { ...WAIT, 'idempotency-key': key })

        const repeat = await post(to, WRITE, { ...WAIT, 'idempotency-key': key })
        const poll = await check(to, first.headers.location)

        t.strictSame([repeat.body, poll.body], [first.body, first.body])
      }
      t.equal(runs.length, 2)
    })
  }

  t.test('the release refuses a result that it cannot represent, instead of misreading it', async (t) => {
    const list = jsonUrl([0])
    const skipped = { list, skipped: { url: list, when: '/list/body/0' } }
    const rows = { list, rows: { each: '/list/body', calls: { call: list } } }

    for (const batch of [skipped, rows]) {
      const { headers } = await post(current, batch, WAIT)

      t.equal((await check(old, headers.location)).json().code, 'FST_BATCH_JOB_UNREADABLE')
    }
  })

  t.test("today's pipeline sends a job to the release only once", async (t) => {
    let shouldLose = false
    async function lossyFetch (...args) {
      const response = await fetch(...args)
      return shouldLose && response.ok ? new Response(null, { status: 504 }) : response
    }
    const run = createPipeline({ url: `${old.listeningOrigin}/batch`, headers: ANN, fetch: lossyFetch })
    const write = (api) => api.post('/write')

    t.equal((await run(write, { job: true })).status, 200)
    await t.rejects(run(write, { job: { key: 'k' } }), { outcome: 'not-run' })
    shouldLose = true
    await t.rejects(run(write, { job: true }), { outcome: 'unknown' })
    t.equal(runs.length, 2)
  })
})
