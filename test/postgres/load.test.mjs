// Transfers and plain writes under load, with faults. Every answer is checked against the rows.

import '../helpers/loopback-only.mjs'
import { AsyncResource } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import { afterCommit, batchPlugin, postgresTransaction } from '../groups/exports.mjs'
import { listen, signal, testBoth } from '../helpers/app.mjs'
import { SEED } from '../helpers/property.mjs'
import { ATOMIC, startDatabase } from './database.mjs'

const TRANSFERS = 5000
const CALLERS = 50
const ACCOUNTS = 100
const OPENING_BALANCE = 1_000_000
const SHORT_TIMEOUT_MS = 1500
/** This is long enough for a group to get its turn, however slow the machine is. */
const LONG_TIMEOUT_MS = 120_000

const ignore = () => {}

/**
 * A fault is injected by the last call of its transfer, after both balances have changed. `statuses` lists what that
 * call may answer. A deadlock strikes an earlier call, once, and the group is retried.
 */
const FAULTS = {
  none: { weight: 800, statuses: [200] },
  deadlock: { weight: 20, statuses: [200] },
  unawaitedWrite: { weight: 30, statuses: [200] },
  lateWrite: { weight: 20, statuses: [200] },
  ownRollback: { weight: 20, statuses: [200] },
  thrown: { weight: 20, statuses: [500] },
  thrownAfterSend: { weight: 20, statuses: [409] },
  swallowed: { weight: 20, statuses: [409] },
  terminated: { weight: 20, statuses: [409] },
  hangUp: { weight: 20, statuses: [undefined] },
  deadline: { weight: 2, statuses: [504, 424, 503] }
}

const account = fc.noBias(fc.integer({ min: 1, max: ACCOUNTS }))
const fault = fc.oneof(
  ...Object.entries(FAULTS).map(([name, { weight }]) => ({ weight, arbitrary: fc.constant(name) }))
)
const transfers = fc.sample(
  fc.record({ from: account, to: account, amount: fc.integer({ min: 1, max: 99 }), fault: fc.noBias(fault) }),
  { seed: SEED, numRuns: TRANSFERS }
)

const database = await startDatabase(t)
const { observe } = database
const listIds = async (table) => (await observe(`SELECT id FROM ${table} ORDER BY id`)).map(({ id }) => id)

async function createTables () {
  await observe(`
    DROP TABLE IF EXISTS accounts, transfers, audits, extras, visits;
    CREATE TABLE accounts (id int PRIMARY KEY, balance int);
    CREATE TABLE transfers (id int PRIMARY KEY);
    CREATE TABLE audits (id int PRIMARY KEY);
    CREATE TABLE extras (id int PRIMARY KEY);
    CREATE TABLE visits (id int PRIMARY KEY);
    INSERT INTO accounts SELECT generate_series(1, ${ACCOUNTS}), ${OPENING_BALANCE}`)
}

/** Makes the group and a second connection wait for each other, so that PostgreSQL fails the group. */
async function causeDeadlock (pool, rivals, id) {
  const rival = await rivals.connect()
  const lock = (client, key) => client.query('SELECT pg_advisory_xact_lock($1, $2)', [id, key])
  await rival.query("BEGIN; SET LOCAL deadlock_timeout = '1min'")
  await Promise.all([lock(rival, 1), lock(pool, 2)])
  lock(rival, 2).then(() => rival.query('ROLLBACK')).finally(() => rival.release())
  const waiting = 'SELECT 1 FROM pg_locks WHERE NOT granted AND pid = $1'
  while ((await pool.query(waiting, [rival.processID])).rowCount === 0) await sleep(1)
  await lock(pool, 1)
}

async function setUp (t, dispatch) {
  await createTables()
  const pool = database.createPool(t)
  const rivals = database.createPool(t, { application_name: 'rival' })
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  const transaction = postgresTransaction(pool, { retries: 20 })
  await app.register(batchPlugin, { dispatch, transaction, timeout: LONG_TIMEOUT_MS })
  await app.register(batchPlugin, { dispatch, transaction, timeout: SHORT_TIMEOUT_MS, url: '/short', maxGroups: 1 })
  const state = { callers: new Map(), answers: transfers.map(signal), deadlocked: new Set(), mailed: [], late: [] }
  const insert = (table, id, client = pool) => client.query(`INSERT INTO ${table} VALUES ($1)`, [id])

  // Like a driver with one connection, this calls back in the context of the request before.
  let previousContext = new AsyncResource('Driver')
  app.addHook('onRequest', (_request, _reply, done) => {
    const context = previousContext
    previousContext = new AsyncResource('Driver')
    setImmediate(() => context.runInAsyncScope(done))
  })

  const injections = {
    none: ignore,
    async deadlock (id) {
      if (state.deadlocked.has(id)) return
      state.deadlocked.add(id)
      await causeDeadlock(pool, rivals, id)
    },
    unawaitedWrite: (id) => { pool.query('SELECT 1').then(() => insert('extras', id)).catch(ignore) },
    lateWrite (id) {
      state.late.push(state.answers[id].then(() => insert('extras', id)).catch(({ code }) => code))
    },
    async ownRollback (id) {
      const client = await pool.connect()
      await client.query('BEGIN')
      await insert('extras', id, client)
      await client.query('ROLLBACK')
      client.release()
    },
    thrown: () => { throw new Error('a fault') },
    thrownAfterSend (_id, reply) {
      reply.send({})
      throw new Error('a fault')
    },
    swallowed: () => pool.query('SELECT 1 / 0').catch(ignore),
    terminated: () => pool.query('SELECT pg_terminate_backend(pg_backend_pid())').catch(ignore),
    async hangUp (id, reply) {
      state.callers.get(id).abort()
      await new Promise((resolve) => reply.raw.once('close', resolve))
      await insert('extras', id)
    },
    deadline: (id) => state.answers[id].then(() => insert('extras', id))
  }

  app.post('/entries', ATOMIC, async ({ body: { account, amount } }) => {
    await pool.query('UPDATE accounts SET balance = balance + $1 WHERE id = $2', [amount, account])
    return {}
  })
  const onResponse = async ({ body }) => { await insert('audits', body.id) }
  app.post('/transfers', { ...ATOMIC, onResponse }, async (request, reply) => {
    const { id } = request.body
    await insert('transfers', id)
    afterCommit(request, () => state.mailed.push(id))
    await injections[transfers[id].fault](id, reply)
    return {}
  })
  app.post('/visits', async ({ body }) => await insert('visits', body.id).then(() => ({})))
  return { pool, state, origin: await listen(app) }
}

/** The accounts are locked in the order of the transfer, so opposite transfers also deadlock by themselves. */
function buildBatch (id) {
  const { from, to, amount } = transfers[id]
  const call = (url, body) => ({ method: 'POST', url, body, group: 'transfer' })
  return {
    debit: call('/entries', { account: from, amount: -amount }),
    credit: call('/entries', { account: to, amount }),
    record: call('/transfers', { id })
  }
}

function computeBalances (ids) {
  const balances = Array(ACCOUNTS).fill(OPENING_BALANCE)
  for (const { from, to, amount } of ids.map((id) => transfers[id])) {
    balances[from - 1] -= amount
    balances[to - 1] += amount
  }
  return balances
}

const postJson = (url, body, signal) =>
  fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body), signal })

/** Sends every transfer, and a plain write after each. Returns the statuses, which are `[]` after a hang-up. */
async function sendLoad (origin, state) {
  const reported = []
  const visits = []
  const waiting = transfers.keys()
  await Promise.all(Array.from({ length: CALLERS }, async () => {
    for (const id of waiting) {
      const caller = new AbortController()
      const url = `${origin}${transfers[id].fault === 'deadline' ? '/short' : '/batch'}`
      state.callers.set(id, caller)
      const results = await postJson(url, buildBatch(id), caller.signal).then((answer) => answer.json(), () => ({}))
      reported[id] = Object.values(results).map(({ status }) => status)
      state.answers[id].fire()
      const visit = await postJson(`${origin}/visits`, { id })
      visits[id] = visit.status
      await visit.arrayBuffer()
    }
  }))
  return { reported, visits }
}

testBoth(t, '5,000 transfers from 50 callers on a pool of 10, with faults and plain writes', async (t, dispatch) => {
  const { pool, state, origin } = await setUp(t, dispatch)

  const { reported, visits } = await sendLoad(origin, state)

  await database.assertKept(t, pool, [])
  const ids = [...transfers.keys()]
  const withFault = (name) => ids.filter((id) => transfers[id].fault === name)
  const succeeded = ids.filter((id) => reported[id].some((status) => status < 300))
  const unexpected = ids.filter((id) => !FAULTS[transfers[id].fault].statuses.includes(reported[id].at(-1)))
  const balances = (await observe('SELECT balance FROM accounts ORDER BY id')).map(({ balance }) => balance)
  const faultCounts = Object.keys(FAULTS).map((name) => `${name}: ${withFault(name).length}`)
  t.comment(`${succeeded.length} committed. ${faultCounts.join(', ')}`)
  t.strictSame(Object.keys(FAULTS).filter((name) => withFault(name).length === 0), [], 'every fault was injected')
  t.strictSame(unexpected.map((id) => [transfers[id], reported[id]]), [], 'each answer fits its fault')
  t.ok(succeeded.every((id) => reported[id].every((status) => status === 200)), 'no group succeeded in part')
  t.equal((await listIds('transfers')).join(), succeeded.join(), 'exactly the reported transfers are stored')
  t.equal((await listIds('audits')).join(), succeeded.join(), "the hook's rows share their fate")
  t.equal(state.mailed.sort((a, b) => a - b).join(), succeeded.join(), '`afterCommit` ran once for each')
  t.equal((await listIds('extras')).join(), withFault('unawaitedWrite').join())
  t.strictSame(new Set(await Promise.all(state.late)), new Set(['FST_BATCH_GROUP_ENDED']))
  t.strictSame(new Set(visits), new Set([200]))
  t.equal((await listIds('visits')).length, TRANSFERS, 'no plain write is lost')
  t.equal(balances.reduce((sum, balance) => sum + balance), ACCOUNTS * OPENING_BALANCE)
  t.strictSame(balances, computeBalances(succeeded))
  t.equal(pool.waitingCount, 0)
})
