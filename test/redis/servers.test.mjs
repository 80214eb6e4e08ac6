import '../helpers/loopback-only.mjs'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { statuses, until } from '../helpers/app.mjs'
import { chain, work } from './batches.mjs'
import { CLIENTS } from './clients.mjs'
import { startRedis, startServer } from './processes.mjs'

/** Starts Redis and two servers, of which the first has the given client and the second has the other. */
async function setUp (t, client = 'ioredis', settings = {}) {
  const redis = await startRedis(t)
  const [one, two] = await Promise.all([
    startServer(t, redis, { client, dispatch: 'inject', ...settings }),
    startServer(t, redis, { client: CLIENTS.find((other) => other !== client), dispatch: 'direct' })
  ])
  return { redis, one, two }
}

t.test('a job is started on one server, and checked or cancelled on the other', async (t) => {
  const { redis, one, two } = await setUp(t)

  const slow = (await one.start(chain(60_000), 'slow')).headers.location
  await until(() => redis.events().includes('ran b'))
  t.hasStrict(await two.send('GET', slow), { status: 202, body: { state: 'running', ended: 1, total: 3 } })
  t.equal((await two.send('GET', slow, { 'x-user': 'bob' })).status, 404)
  t.equal((await two.send('DELETE', slow)).status, 202)
  t.strictSame(statuses(await two.waitForResults(slow)), { a: 200, b: 504, c: 503 })

  const quick = (await two.start(chain(), 'quick')).headers.location
  t.strictSame(statuses(await one.waitForResults(quick)), { a: 200, b: 200, c: 200 })
})

t.test('the same key, sent to both at once, runs once', async (t) => {
  const { redis, one, two } = await setUp(t)
  const keys = Array.from({ length: 30 }, (_, index) => `key${index}`)

  const urls = await Promise.all(keys.map(async (key) => {
    const answers = await Promise.all([one, two, one, two].map((server) => server.start({ a: work(key) }, key)))
    await two.waitForResults(answers[0].headers.location)
    return new Set(answers.map(({ headers }) => headers.location))
  }))

  t.strictSame(urls.map(({ size }) => size), keys.map(() => 1))
  t.strictSame(redis.events().sort(), keys.map((key) => `ran ${key}`).sort())
})

for (const client of CLIENTS) {
  t.test(`${client}: with Redis stopped, a job is a 503 and its key stays free`, async (t) => {
    const { redis, one } = await setUp(t, client)
    await redis.stop('SIGTERM')

    t.match(await one.start(chain(), 'k'), { status: 503, headers: { 'retry-after': '1' } })
    t.strictSame(redis.events(), [])

    await redis.start()
    await one.waitForResults(`/batch/jobs/${'a'.repeat(44)}`)
    const { headers } = await one.start(chain(), 'k')
    t.strictSame(statuses(await one.waitForResults(headers.location)), { a: 200, b: 200, c: 200 })
  })

  t.test(`${client}: with Redis stopped in the middle of a job, its calls wait until Redis is back`, async (t) => {
    const { redis, one, two } = await setUp(t, client)
    const { headers } = await one.start(chain(1000), 'k')
    await until(() => redis.events().includes('ran b'))

    await redis.stop('SIGTERM')
    await sleep(1500)
    const ranMeanwhile = redis.events()
    const poll = await two.send('GET', headers.location)
    await redis.start()

    t.strictSame(ranMeanwhile, ['ran a', 'ran b'])
    t.match(poll, { status: 503, body: { outcome: 'unknown', message: /^The outcome is unknown/ } })
    t.strictSame(statuses(await two.waitForResults(headers.location)), { a: 200, b: 200, c: 200 })
    t.strictSame(redis.events(), ['ran a', 'ran b', 'ran c'])
  })

  t.test(`${client}: connections that are reset cut no job short`, async (t) => {
    const { redis, one, two } = await setUp(t, client)
    const names = Array.from({ length: 20 }, (_, index) => `job${index}-`)
    const started = await Promise.all(names.map((name, index) => one.start(chain(300 + index * 10, name), name)))

    while (redis.events().length < 3 * names.length) {
      await redis.command('CLIENT', 'KILL', 'TYPE', 'normal')
      await sleep(150)
    }

    for (const { headers } of started) {
      t.strictSame(statuses(await two.waitForResults(headers.location)), { a: 200, b: 200, c: 200 })
    }
    t.equal(redis.events().length, 3 * names.length)
  })
}

for (const [client, clientOptions] of [['ioredis'], ['ioredis', { commandTimeout: 500 }], ['node-redis']]) {
  const title = `${client}${clientOptions ? ' with commandTimeout' : ''}`
  t.test(`${title}: if Redis pauses at submission, a retry on another server runs the job once`, async (t) => {
    const { redis, one, two } = await setUp(t, client, { clientOptions })
    await redis.command('CLIENT', 'PAUSE', 4000, 'ALL')

    const refused = await one.start(chain(), 'k')
    let retry = await two.start(chain(), 'k')
    while (retry.status === 503) retry = await two.start(chain(), 'k')

    t.equal(refused.status, 503)
    t.strictSame(statuses(await two.waitForResults(retry.headers.location)), { a: 200, b: 200, c: 200 })
    t.strictSame(redis.events(), ['ran a', 'ran b', 'ran c'])
  })
}

t.test('after a restart from an older snapshot, a call that ran is never reported as not run', async (t) => {
  const redis = await startRedis(t, ['--appendonly', 'no'])
  const [runner, survivor] = await Promise.all([1, 2].map(() => startServer(t, redis, { jobs: { lease: 3000 } })))
  const batch = { a: work('a', 1000), b: work('b', 60_000, { dependsOn: ['a'] }) }
  const { headers } = await runner.start(batch, 'k')
  await redis.command('SAVE')
  await until(() => redis.events().includes('ran b'))

  await Promise.all([runner.stop('SIGKILL'), redis.stop('SIGKILL')])
  await redis.start()

  t.equal((await survivor.waitForResults(headers.location)).b.status, 504)
})

t.test('a server that closes lets its jobs finish', async (t) => {
  const { redis, one, two } = await setUp(t)
  const { headers } = await one.start(chain(500), 'k')
  await until(() => redis.events().includes('ran b'))

  await one.stop('SIGTERM')

  t.strictSame(statuses((await two.send('GET', headers.location)).body), { a: 200, b: 200, c: 200 })
})

t.test('a server that closes has recorded the jobs that outlast its drain', async (t) => {
  const { redis, one, two } = await setUp(t, 'ioredis', { jobs: { drain: 100 } })
  const { headers } = await one.start({ a: work('a', 60_000), b: work('b', 60_000), c: work('c') }, 'k')
  await until(() => redis.events().length === 2)

  await one.stop('SIGTERM')

  t.strictSame(statuses((await two.send('GET', headers.location)).body), { a: 504, b: 504, c: 503 })
})

t.test('Redis holds no credential, cookie or request body, and a damaged record is an error', async (t) => {
  const { redis, one } = await setUp(t)
  const credentials = { authorization: 'secret-token', cookie: 'a=secret-cookie' }
  const { headers } = await one.start({ a: work('a', 1, { body: 'secret-body' }) }, 'secret-key', credentials)
  t.hasStrict(await one.waitForResults(headers.location), { a: { status: 200, cookiesDropped: true } })

  const [key] = await redis.command('KEYS', '*')
  const stored = JSON.stringify([key, await redis.command('HGETALL', key)])
  await redis.command('HDEL', key, 'head')

  t.match(stored, 'a.0')
  t.notMatch(stored, /secret|\bann\b/)
  t.match(await one.send('GET', headers.location), { status: 500, body: { code: 'FST_BATCH_JOB_UNREADABLE' } })
})
