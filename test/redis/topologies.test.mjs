import '../helpers/loopback-only.mjs'
import t from 'tap'
import { statuses, until } from '../helpers/app.mjs'
import { chain, work } from './batches.mjs'
import { CLIENTS, HOST } from './clients.mjs'
import { pollUntil, startCluster, startSentinel, startServer } from './processes.mjs'

const JOB_TYPE = 'application/vnd.fastify-batch.job+json'
const WHOLE = { a: 200, b: 200, c: 200 }

/** Waits until the replica has all writes so far, and then keeps it from getting more. */
async function stallReplication ({ master, replica }) {
  await master.command('SET', 'marker', 'set')
  await pollUntil(() => replica.command('GET', 'marker'))
  await replica.command('CONFIG', 'SET', 'masterauth', 'wrong')
  await master.command('CLIENT', 'KILL', 'TYPE', 'replica')
}

for (const client of CLIENTS) {
  t.test(`${client}: a failover that loses writes runs nothing twice, and calls no write "not run"`, async (t) => {
    const redis = await startSentinel(t)
    const [doomed, survivor] = await Promise.all([
      startServer(t, redis, { client, jobs: { lease: 6000 } }),
      startServer(t, redis, { client, jobs: { lease: 60_000 } })
    ])
    const twoSteps = (prefix, ms) => ({ a: work(`${prefix}a`, 1500), b: work(`${prefix}b`, ms, { dependsOn: ['a'] }) })
    const crashed = await doomed.start(twoSteps('crashed-', 600_000), 'crashed')
    const continued = await survivor.start(twoSteps('continued-', 1500), 'continued')
    await stallReplication(redis)
    const firstAttemptAt = Date.now()
    await survivor.start(chain(1, 'forgotten-'), 'forgotten', { prefer: 'respond-async, wait=20' })
    await until(() => redis.events().length === 7)

    await Promise.all([doomed.stop('SIGKILL'), redis.master.stop('SIGKILL')])
    const afterCrash = await survivor.waitForResults(crashed.headers.location)
    const afterContinuing = await survivor.waitForResults(continued.headers.location)
    const contentType = `${JOB_TYPE}; age=${Date.now() - firstAttemptAt}`
    const resend = await survivor.start(chain(1, 'forgotten-'), 'forgotten', { 'content-type': contentType })
    const fresh = await survivor.start(chain(), 'fresh', { prefer: 'respond-async, wait=20' })

    t.equal(afterCrash.b.status, 504)
    t.strictSame(statuses(afterContinuing), { a: 200, b: 200 })
    t.hasStrict(resend, { status: 409, body: { code: 'FST_BATCH_KEY_FORGOTTEN' } })
    t.ok(resend.body.storeAge < Date.now() - firstAttemptAt, 'the promoted replica is older than its epoch')
    t.strictSame(statuses(fresh.body), WHOLE)
    t.equal(new Set(redis.events()).size, redis.events().length)
  })
}

/** Moves the slot of each job on one node to another, as a resharding does. */
async function migrateJobs (nodes, source, target) {
  const [sourceId, targetId] = await Promise.all([source, target].map((node) => node.command('CLUSTER', 'MYID')))
  const keys = await source.command('KEYS', '*')
  for (const slot of new Set(await Promise.all(keys.map((key) => source.command('CLUSTER', 'KEYSLOT', key))))) {
    await target.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', sourceId)
    await source.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', targetId)
    const keysInSlot = await source.command('CLUSTER', 'GETKEYSINSLOT', slot, 100)
    await source.command('MIGRATE', HOST, target.port, '', 0, 5000, 'KEYS', ...keysInSlot)
    for (const node of new Set([target, ...nodes])) await node.command('CLUSTER', 'SETSLOT', slot, 'NODE', targetId)
  }
  return keys.length
}

t.test('on a cluster, each key runs once from both clients, while slots move', async (t) => {
  const redis = await startCluster(t)
  const servers = await Promise.all(CLIENTS.map((client) => startServer(t, redis, { client })))
  const keys = Array.from({ length: 40 }, (_, index) => `key${index}-`)
  const submit = (server, key) => server.send('POST', '/batch', { 'idempotency-key': key }, chain(2000, key))

  const submissions = keys.flatMap((key, index) =>
    (index % 2 ? servers : servers.toReversed()).map((server) => submit(server, key)))
  await until(() => redis.events().length >= 2 * keys.length)
  const moved = await migrateJobs(redis.nodes, redis.nodes[0], redis.nodes[1])
  const responses = await Promise.all(submissions)

  t.ok(moved > 0, `${moved} jobs were moved`)
  t.strictSame(responses.map(({ body }) => statuses(body)), responses.map(() => WHOLE))
  t.equal(responses.filter(({ headers }) => headers['idempotent-replayed']).length, keys.length)
  t.equal(redis.events().length, 3 * keys.length)
})
