import '../helpers/loopback-only.mjs'
import { redisStore } from 'fastify-batch/redis'
import Redis from 'ioredis'
import t from 'tap'
import { testStore } from '../jobs/store-contract.mjs'
import { startRedis } from './processes.mjs'

const { port } = await startRedis(t)

function connect (options) {
  const client = new Redis({ host: '127.0.0.1', port, ...options }).on('error', () => {})
  t.teardown(() => client.disconnect())
  return client
}

testStore(t, redisStore(connect()), redisStore(connect()))

t.test("a job is one hash with an expiry, under the client's keyPrefix", async (t) => {
  const [store, plain] = [redisStore(connect({ keyPrefix: 'app:' })), connect()]

  await store.claim('k', 'head', { lease: 60_000, ttl: 60_000 })
  await store.write('k', { entries: { 0: '{}' }, ended: 0 }, { lease: 0, ttl: 60_000 })

  const key = 'app:fastify-batch:job:k'
  t.strictSame(await plain.keys('app:*'), [key])
  t.strictSame((await plain.hkeys(key)).sort(), ['ended', 'entry:0', 'head', 'leasedUntil'])
  const timeLeft = await plain.pttl(key)
  t.ok(timeLeft > 0 && timeLeft <= 60_000)
})

t.test('without a client it says so at once', async (t) => {
  t.throws(() => redisStore(undefined), { code: 'FST_BATCH_INVALID_OPTION', message: /needs an ioredis client/ })
})
