import '../helpers/loopback-only.mjs'
import fc from 'fast-check'
import t from 'tap'
import { listen, testBoth, until } from '../helpers/app.mjs'
import { SEED } from '../helpers/property.mjs'
import { connectObserver, createDatabaseApp } from './libraries.mjs'
import { startPostgres } from './server.mjs'

const [TRANSFERS, CALLERS, ACCOUNTS, OPENING_BALANCE] = [5000, 50, 100, 1_000_000]
const ATOMIC = { config: { batchAtomic: true } }

/** Each spoils one call of a transfer. */
const FAULTS = [
  (calls) => { calls.second.body.account = ACCOUNTS + 1 },
  (calls) => { calls.second.body.amount = -100 * OPENING_BALANCE },
  (calls) => { calls.record.url = '/throw' },
  (calls) => { calls.record.url = '/not-atomic' }
]

const account = fc.noBias(fc.integer({ min: 1, max: ACCOUNTS }))
const transfers = fc.sample(fc.tuple(account, account, fc.integer({ min: 1, max: 99 })), {
  seed: SEED,
  numRuns: TRANSFERS
})
const isFaulty = (id) => id % 10 === 0

function batchOf (id) {
  const [from, to, amount] = transfers[id]
  const call = (url, body) => ({ method: 'POST', url, body, group: 'transfer' })
  // Accounts are locked in one order, as in any transaction that is not to deadlock.
  const [first, second] = [{ account: from, amount: -amount }, { account: to, amount }]
    .sort((a, b) => a.account - b.account)
    .map((body) => call('/entries', body))
  const calls = { first, second, record: call('/transfers', { id }) }
  if (isFaulty(id)) FAULTS[id / 10 % FAULTS.length](calls)
  return JSON.stringify(calls)
}

const connection = await startPostgres(t)
const observe = await connectObserver(t, connection)

async function setUp (t, dispatch) {
  await observe(`
    DROP TABLE IF EXISTS accounts, transfers;
    CREATE TABLE accounts (id int PRIMARY KEY, balance int CHECK (balance >= 0));
    CREATE TABLE transfers (id int PRIMARY KEY);
    INSERT INTO accounts SELECT generate_series(1, ${ACCOUNTS}), ${OPENING_BALANCE}`)
  const { app, pool, query } = await createDatabaseApp(t, '@fastify/postgres', connection, { dispatch })
  app.post('/entries', ATOMIC, async (request, reply) => {
    const { account, amount } = request.body
    const { rowCount } = await query(request, `UPDATE accounts SET balance = balance + ${amount} WHERE id = ${account}`)
    return reply.code(rowCount === 1 ? 204 : 404).send()
  })
  app.post('/transfers', ATOMIC, async (request) => {
    await query(request, `INSERT INTO transfers VALUES (${request.body.id})`)
    return {}
  })
  app.post('/throw', ATOMIC, async () => { throw new Error('a fault') })
  app.post('/not-atomic', async () => ({}))
  return { pool, origin: await listen(app) }
}

function balancesAfter (ids) {
  const balances = Array(ACCOUNTS).fill(OPENING_BALANCE)
  for (const [from, to, amount] of ids.map((id) => transfers[id])) {
    balances[from - 1] -= amount
    balances[to - 1] += amount
  }
  return balances
}

testBoth(t, '5,000 transfers from 50 callers on a pool of 10, a tenth of them faulty', async (t, dispatch) => {
  const { pool, origin } = await setUp(t, dispatch)
  const headers = { 'content-type': 'application/json' }
  const reported = []
  const waiting = transfers.keys()

  await Promise.all(Array.from({ length: CALLERS }, async () => {
    for (const id of waiting) {
      const results = await (await fetch(`${origin}/batch`, { method: 'POST', headers, body: batchOf(id) })).json()
      reported[id] = Object.values(results).map(({ status }) => status)
    }
  }))
  await until(() => pool.idleCount === pool.totalCount)

  const ids = [...transfers.keys()]
  const succeeded = ids.filter((id) => reported[id].every((status) => status < 300))
  const rolledBack = ids.filter((id) => reported[id].filter((status) => status === 424).length === 2)
  const balances = (await observe('SELECT balance FROM accounts ORDER BY id')).map(({ balance }) => balance)
  const stored = (await observe('SELECT id FROM transfers ORDER BY id')).map(({ id }) => id)
  t.equal(rolledBack.join(), ids.filter(isFaulty).join(), 'only the faulty ones failed, so none met a deadlock')
  t.equal(succeeded.length + rolledBack.length, TRANSFERS)
  t.equal(stored.join(), succeeded.join())
  t.equal(balances.reduce((sum, balance) => sum + balance), ACCOUNTS * OPENING_BALANCE)
  t.strictSame(balances, balancesAfter(succeeded))
})
