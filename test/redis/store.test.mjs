import '../helpers/loopback-only.mjs'
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { redisStore } from 'fastify-batch/redis'
import { RESP_TYPES } from 'redis'
import t from 'tap'
import { testFencing, testStore } from '../jobs/store-contract.mjs'
import { CLIENTS, connect, disconnect } from './clients.mjs'
import { startCluster, startRedis, startSentinel } from './processes.mjs'

const LONG = { lease: 60_000, ttl: 60_000 }

const redis = await startRedis(t)
const deployments = [redis, await startSentinel(t), await startCluster(t)]

async function connectFor (t, ...args) {
  const client = await connect(...args)
  t.teardown(() => disconnect(client))
  return client
}

for (const { address } of deployments) {
  for (const [client, otherClient] of [CLIENTS, CLIENTS.toReversed()]) {
    t.test(`${client} on a ${address.kind}`, async (t) => {
      const store = redisStore(await connectFor(t, client, address))
      const other = redisStore(await connectFor(t, otherClient, address))
      testStore(t, store, other)
      testFencing(t, store, other)

      t.test('`release` deletes only the job with the given id', async (t) => {
        const key = randomUUID()
        await store.claim(key, 'head', { ...LONG, jobId: 'own' })

        await store.release(key, 'other')
        const kept = await store.read(key)
        await store.release(key, 'own')

        t.strictSame([kept.head, await store.read(key)], ['head', undefined])
      })

      t.test('all clients see the same epoch, and it ages', async (t) => {
        const before = await store.readEpoch('k')
        await sleep(20)

        const after = await store.readEpoch('k')

        t.match(before.id, /^\w+$/)
        t.equal((await other.readEpoch('k')).id, before.id)
        t.ok(after.age > before.age)
      })
    })
  }
}

t.test('node-redis that gives Buffers', async (t) => {
  const client = await connectFor(t, 'node-redis', redis.address)

  testStore(t, redisStore(client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer })))
})

t.test("a job is one hash with an expiry, under the client's keyPrefix", async (t) => {
  const store = redisStore(await connectFor(t, 'ioredis', redis.address, { keyPrefix: 'app:' }))

  await store.claim('k', 'head', LONG)
  await store.write('k', { entries: { 0: '{}' }, ended: 0 }, { lease: 0, ttl: 60_000 })

  const key = 'app:fastify-batch:job:k'
  t.strictSame(await redis.command('KEYS', 'app:*'), [key])
  t.strictSame((await redis.command('HKEYS', key)).sort(), ['ended', 'entry:0', 'head', 'leasedUntil'])
  const timeLeft = await redis.command('PTTL', key)
  t.ok(timeLeft > 0 && timeLeft <= 60_000)
})

t.test('a user who may not run INFO has jobs, but the store vouches for nothing that is missing', async (t) => {
  await redis.command('ACL', 'SETUSER', 'limited', 'on', '>password', '~*', '+@all', '-info')
  const login = { username: 'limited', password: 'password' }
  const store = redisStore(await connectFor(t, 'node-redis', redis.address, login))

  await store.claim('limited', 'head', { ...LONG, lease: 1 })
  await sleep(20)

  t.strictSame(await store.read('limited'), { head: 'head', ended: 0, entries: {}, mayHaveLostWrites: true })
  t.strictSame(await store.readEpoch('limited'), { id: '', age: 0 })
})

t.test('anything but a client is refused at once', async (t) => {
  for (const client of [undefined, {}, 'redis://127.0.0.1', { eval () {} }, Promise.resolve()]) {
    t.throws(() => redisStore(client), { code: 'FST_BATCH_INVALID_OPTION', message: /needs an ioredis client/ })
  }
})
