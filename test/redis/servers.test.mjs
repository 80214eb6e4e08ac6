import '../helpers/loopback-only.mjs'
import { setTimeout as sleep } from 'node:timers/promises'
import Redis from 'ioredis'
import t from 'tap'
import { statuses, until } from '../helpers/app.mjs'
import { startRedis, startServer } from './processes.mjs'

const work = (name, ms = 1, more) => ({ method: 'POST', url: `/work/${name}?ms=${ms}`, ...more })
const chain = (ms) => ({ a: work('a'), b: work('b', ms, { dependsOn: ['a'] }), c: work('c', 1, { dependsOn: ['b'] }) })

async function setUp (t) {
  const redis = await startRedis(t)
  const [one, two] = await Promise.all(['inject', 'direct'].map((dispatch) => startServer(t, redis, { dispatch })))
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

t.test('with Redis stopped, a job is a 503 and its key stays free', async (t) => {
  const { redis, one } = await setUp(t)
  await redis.stop('SIGTERM')

  t.match(await one.start(chain(), 'k'), { status: 503, headers: { 'retry-after': '1' } })
  t.strictSame(redis.events(), [])

  await redis.start()
  await one.waitForResults(`/batch/jobs/${'a'.repeat(44)}`)
  const { headers } = await one.start(chain(), 'k')
  t.strictSame(statuses(await one.waitForResults(headers.location)), { a: 200, b: 200, c: 200 })
})

t.test('with Redis stopped in the middle of a job, no more calls start', async (t) => {
  const { redis, one, two } = await setUp(t)
  const { headers } = await one.start(chain(1000), 'k')
  await until(() => redis.events().includes('ran b'))

  await redis.stop('SIGTERM')
  await sleep(1500)
  await redis.start()

  t.strictSame(statuses(await two.waitForResults(headers.location)), { a: 200, b: 200, c: 503 })
  t.strictSame(redis.events(), ['ran a', 'ran b'])
})

t.test('a server that closes has recorded its jobs by then', async (t) => {
  const { redis, one, two } = await setUp(t)
  const { headers } = await one.start({ a: work('a', 60_000), b: work('b', 60_000), c: work('c') }, 'k')
  await until(() => redis.events().length === 2)

  await one.stop('SIGTERM')

  t.strictSame(statuses((await two.send('GET', headers.location)).body), { a: 504, b: 504, c: 503 })
})

t.test('Redis holds no credential, cookie or request body, and a damaged record is an error', async (t) => {
  const { redis, one } = await setUp(t)
  const client = new Redis({ host: '127.0.0.1', port: redis.port }).on('error', () => {})
  t.teardown(() => client.disconnect())
  const credentials = { authorization: 'secret-token', cookie: 'a=secret-cookie' }
  const { headers } = await one.start({ a: work('a', 1, { body: 'secret-body' }) }, 'secret-key', credentials)
  t.hasStrict(await one.waitForResults(headers.location), { a: { status: 200, cookiesDropped: true } })

  const [key] = await client.keys('*')
  const stored = JSON.stringify([key, await client.hgetall(key)])
  await client.hdel(key, 'head')

  t.match(stored, 'a.0')
  t.notMatch(stored, /secret|\bann\b/)
  t.match(await one.send('GET', headers.location), { status: 500, body: { code: 'FST_BATCH_JOB_UNREADABLE' } })
})
