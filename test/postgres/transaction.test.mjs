// How the adapter begins, checks, retries and ends a group's transaction.

import '../helpers/loopback-only.mjs'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import pg from 'pg'
import t from 'tap'
import { findRecipes, read, runRecipe } from '../docs/pages.mjs'
import { afterCommit, batchPlugin, outsideGroup, postgresTransaction } from '../groups/exports.mjs'
import { run, signal, until } from '../helpers/app.mjs'
import { freePort } from '../helpers/service.mjs'
import { around, ATOMIC, endingWith, inGroup, listLoggedErrors, listStatuses, startDatabase } from './database.mjs'

const database = await startDatabase(t)

const ignore = () => {}
const raise = (code) => `DO $$ BEGIN RAISE EXCEPTION USING ERRCODE = '${code}'; END $$`

t.test('wrong arguments are refused at once', async (t) => {
  const pool = database.createPool(t)
  const cases = [
    [[undefined], /"pool" .* must be a pg.Pool/],
    [[new pg.Client()], /"pool" .* must be a pg.Pool/],
    [[pool, 'serializable'], /"options" .* must be an object/],
    [[pool, { isolation: 'snapshot' }], /"isolation" must be one of/],
    [[pool, { retries: -1 }], /"retries" must be a whole number/],
    [[pool, { retry: 1 }], /"retry" is unknown/]
  ]

  for (const [args, message] of cases) {
    t.throws(() => postgresTransaction(...args), { code: 'FST_BATCH_INVALID_OPTION', message })
  }
})

for (const isolation of [undefined, 'read committed', 'repeatable read', 'serializable']) {
  t.test(`\`isolation: ${isolation}\` sets the level, and the server's is the default`, async (t) => {
    const options = '-c default_transaction_isolation=serializable'
    const { app, pool, route } = await database.createApp(t, { adapter: { isolation }, pool: { options } })
    route(async () => (await pool.query('SHOW transaction_isolation')).rows[0].transaction_isolation)

    const { last } = await run(app, endingWith('/work'))

    t.equal(last.body.value, isolation ?? 'serializable')
  })
}

for (const [max, maxGroups, expected] of [[10, undefined, 5], [1, undefined, 1], [10, 7, 7]]) {
  t.test(`a pool of ${max} with \`maxGroups: ${maxGroups}\` has ${expected} groups open at once`, async (t) => {
    const { app, pool, route } = await database.createApp(t, { pool: { max }, maxGroups })
    const resume = signal()
    let open = 0
    route(() => { open++; return resume })

    const answers = Promise.all(Array.from({ length: 12 }, () => run(app, { only: inGroup('/work') })))
    await until(() => open >= expected)
    await sleep(100)
    const counts = [open, pool.totalCount]
    resume.fire()

    t.strictSame(counts, [expected, expected])
    t.strictSame((await answers).flatMap(listStatuses), Array(12).fill(200))
  })
}

t.test('twenty serializable groups that change one row all commit', async (t) => {
  const adapter = { isolation: 'serializable', retries: 50 }
  const { app, pool, insert, route } = await database.createApp(t, { adapter })
  let mails = 0
  await insert(100)
  route(async () => (await pool.query('SELECT id FROM notes')).rows[0].id, '/read')
  route(async (request) => {
    afterCommit(request, () => { mails++ })
    await pool.query('UPDATE notes SET id = $1', [Number(request.params.id) + 1])
  }, '/increase/:id')
  const batch = { read: inGroup('/read'), write: { ...inGroup('/increase/{id}'), use: { '{id}': '/read/body/value' } } }

  const answers = await Promise.all(Array.from({ length: 20 }, () => run(app, batch)))

  t.strictSame(answers.flatMap(listStatuses), Array(40).fill(200))
  t.equal(mails, 20)
  await database.assertKept(t, pool, [120])
})

const RETRIES = [
  ['a conflict', 2, (pool) => pool.query(raise('40001')), 3, [424, 500]],
  ['a conflict by default', undefined, (pool) => pool.query(raise('40P01')), 1, [424, 500]],
  ['a swallowed conflict', 1, (pool) => pool.query(raise('40P01')).catch(ignore), 2, [409, 409]],
  ['another error', 2, (pool) => pool.query(raise('23505')), 1, [424, 500]],
  ["a conflict in the handler's own retry loop", 1, async function retry (pool) {
    await pool.query(raise('40001')).catch((error) => error.code === '40001' ? retry(pool) : Promise.reject(error))
  }, 2, [424, 500]]
]

for (const [name, retries, work, expectedAttempts, statuses] of RETRIES) {
  t.test(`after ${name}, a group runs ${expectedAttempts} times`, async (t) => {
    const { app, pool, route } = await database.createApp(t, { adapter: { retries } })
    let attempts = 0
    route(() => { attempts++; return work(pool) })

    const results = await run(app, endingWith('/work'))

    t.strictSame([attempts, listStatuses(results)], [expectedAttempts, statuses])
    await database.assertKept(t, pool, [])
  })
}

/** Makes the commit of any transaction that stored note 5 run `statement`, until the test ends. */
async function runAtCommit (t, statement) {
  await database.observe(`
    CREATE FUNCTION at_commit () RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${statement}; RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT ON notes INITIALLY DEFERRED
      FOR EACH ROW WHEN (NEW.id = 5) EXECUTE FUNCTION at_commit()`)
  t.teardown(() => database.observe('DROP FUNCTION at_commit CASCADE'))
}

t.test('a conflict at COMMIT is retried', async (t) => {
  const { app, pool } = await database.createApp(t, { adapter: { retries: 1 } })
  await database.observe('CREATE SEQUENCE commits')
  await runAtCommit(t, "IF nextval('commits') = 1 THEN RAISE EXCEPTION USING ERRCODE = '40001'; END IF")

  const results = await run(app, endingWith('/notes/5'))

  t.strictSame(listStatuses(results), [200, 200])
  await database.assertKept(t, pool, [1, 5])
})

t.test('a retry that cannot begin still says that nothing was kept', async (t) => {
  const { app, pool, route } = await database.createApp(t, { adapter: { retries: 1 } })
  route(async () => {
    await pool.query(raise('40001')).catch(ignore)
    pool.connect = () => Promise.reject(new Error('down'))
  })

  t.strictSame(listStatuses(await run(app, endingWith('/work'))), [409, 409])
})

t.test('a COMMIT that the client gives up on is unknown', async (t) => {
  const { app, pool } = await database.createApp(t, { pool: { query_timeout: 500 } })
  await runAtCommit(t, 'PERFORM pg_sleep(1)')

  const results = await run(app, endingWith('/notes/5'))

  t.strictSame([listStatuses(results), pool.totalCount], [[502, 502], 0])
})

t.test('a backend that ends during COMMIT is unknown', async (t) => {
  const { app, pool } = await database.createApp(t)
  await runAtCommit(t, 'PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(1)')

  const results = await run(app, endingWith('/notes/5'))

  t.strictSame([listStatuses(results), pool.totalCount], [[502, 502], 0])
})

/** Starts a proxy that passes on the first packet that matches `pattern`, and then drops the client. */
async function startProxy (t, pattern) {
  const proxy = createServer((client) => {
    const server = connect(database.settings.port, '127.0.0.1').on('error', ignore)
    server.pipe(client.on('error', ignore).on('close', () => server.end()))
    client.on('data', (packet) => {
      server.write(packet)
      if (pattern.test(packet)) client.destroy()
    })
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => { proxy.close() })
  return proxy.address().port
}

for (const [statement, status, kept] of [['BEGIN', 503, []], ['RELEASE', 409, []], ['COMMIT', 502, [1, 2]]]) {
  t.test(`a connection that drops after ${statement} gives ${status}`, async (t) => {
    const { app, pool } = await database.createApp(t, { pool: { port: await startProxy(t, new RegExp(statement)) } })

    const results = await run(app, endingWith('/notes/2'))
    // The lock is granted once the group's backend has done all that it received.
    await database.observe('BEGIN; LOCK notes; COMMIT')

    t.strictSame(listStatuses(results), [status, status])
    await database.assertKept(t, pool, kept)
  })
}

t.test('a server that is down gives 503', async (t) => {
  const { app } = await database.createApp(t, { pool: { port: await freePort() } })

  t.strictSame(listStatuses(await run(app, around('/notes/2'))), [503, 503, 503])
})

for (const ending of ['COMMIT', 'COMMIT; BEGIN', 'COMMIT; BEGIN; SELECT 1 / 0']) {
  for (const next of ['/notes/9', '/conflict']) {
    t.test(`a group is unknown if something else sends "${ending}" before ${next}`, async (t) => {
      const { app, pool, route } = await database.createApp(t, { adapter: { retries: 1 } })
      let realClient
      pool.on('acquire', (client) => { realClient = client })
      route(() => outsideGroup(() => realClient.query(ending).then(ignore, ignore)))

      const results = await run(app, { ...endingWith('/work'), next: inGroup(next) })

      t.strictSame([listStatuses(results), pool.totalCount], [[502, 502, 502], 0])
      t.match(await database.listNotes(), [1])
    })
  }
}

t.test('a slow write that nobody awaits is waited for', async (t) => {
  const { app, pool, route } = await database.createApp(t)
  route(() => { pool.query('INSERT INTO notes SELECT 2 FROM pg_sleep(1.3)') })

  const results = await run(app, endingWith('/work'))

  t.strictSame([listStatuses(results), await database.listNotes()], [[200, 200], [1, 2]])
})

t.test('work that never stops querying does not keep a group open', async (t) => {
  const { app, pool, route } = await database.createApp(t)
  const poll = async () => { for (;;) await pool.query('SELECT 1') }
  let polling
  route(() => { polling = poll().catch(({ code }) => code) })

  const results = await run(app, endingWith('/work'))

  t.strictSame([listStatuses(results), await polling], [[200, 200], 'FST_BATCH_GROUP_ENDED'])
})

t.test('a connection that is stuck in a query after the deadline is closed, and its locks are freed', async (t) => {
  const { app, pool } = await database.createApp(t, { timeout: 300 })
  await database.observe('BEGIN; INSERT INTO notes VALUES (2)')

  const results = await run(app, around('/notes/2'))
  await pool.query('INSERT INTO notes VALUES (1)')
  await database.observe('ROLLBACK')

  t.strictSame(listStatuses(results), [424, 504, 424])
  await database.assertKept(t, pool, [1])
})

const LOCK = 'SELECT pg_advisory_lock(88)'

/** Each takes a lock of the session, which a request on its own would not leave behind. */
const SESSION_USERS = {
  async 'releases its client with an error' (client) {
    await client.query(LOCK)
    client.release(true)
  },
  async 'cannot unlock after an SQL error' (client) {
    await client.query(LOCK)
    await client.query('SELECT 1 / 0').finally(() => client.query('SELECT pg_advisory_unlock(88)')).catch(ignore)
    client.release()
  },
  async 'cannot unlock after a conflict' (client) {
    await client.query(LOCK)
    await client.query(raise('40001')).finally(() => client.query('SELECT pg_advisory_unlock(88)')).catch(ignore)
    client.release()
  },
  async 'still has its client when the group ends' (client) {
    await client.query(LOCK)
  }
}

for (const [name, work] of Object.entries(SESSION_USERS)) {
  t.test(`the session is closed after a handler that ${name}`, async (t) => {
    const { app, pool, route } = await database.createApp(t)
    route(async () => work(await pool.connect()))

    await run(app, endingWith('/work'))

    t.equal(pool.totalCount, 0)
    t.strictSame(await database.observe('SELECT true AS free FROM pg_advisory_xact_lock(88)'), [{ free: true }])
  })
}

t.test('the connection is reused after an ordinary commit and an ordinary rollback', async (t) => {
  const { app, pool } = await database.createApp(t)
  let connections = 0
  pool.on('connect', () => { connections++ })

  await run(app, endingWith('/conflict'))
  await run(app, endingWith('/notes/2'))

  t.strictSame([connections, pool.idleCount], [1, 1])
})

t.test('a call that meets an aborted transaction names the call that aborted it', async (t) => {
  const { app, insert, route } = await database.createApp(t)
  route(() => insert(1).catch(ignore))

  const { after } = await run(app, around('/work'))

  t.match(after.body, { code: 'FST_BATCH_GROUP_BROKEN', message: /earlier query of call "middle"/ })
  t.match(listLoggedErrors(app), 'duplicate key')
})

t.test("the log has the server's reason for a dropped connection", async (t) => {
  const { app, route } = await database.createApp(t)
  route(() => database.terminateAppBackends().then(() => sleep(50)))

  await run(app, around('/work'))

  t.match(listLoggedErrors(app), 'administrator command')
})

t.test('the handle is shut after the group, while its connection serves the next', async (t) => {
  const { app, pool, insert, route } = await database.createApp(t, { pool: { max: 1 } })
  let handle
  route((request) => { handle = request.batch.transaction })
  route(() => insert(2, handle).catch(({ code }) => code), '/stale')
  await run(app, { only: inGroup('/work') })

  const { last } = await run(app, endingWith('/stale'))

  t.equal(last.body.value, 'FST_BATCH_GROUP_ENDED')
  await database.assertKept(t, pool, [1])
})

t.test('a hook may wrap the adapter, and nest the adapters of two pools', async (t) => {
  const otherPool = database.createPool(t)
  const transactOnOther = postgresTransaction(otherPool)
  const wrapHook = (transact) => (run, request) => transactOnOther(() => transact(run, request), request)
  const { app, insert, route } = await database.createApp(t, { wrapHook })
  route(async () => { await insert(2, otherPool) })

  await run(app, { ...endingWith('/work'), conflict: inGroup('/conflict') })
  await database.assertKept(t, otherPool, [])
  await run(app, endingWith('/work'))

  await database.assertKept(t, otherPool, [1, 2])
})

t.test('a batch that a call injects is in the group, and cannot have a group of its own', async (t) => {
  const { app, pool, route } = await database.createApp(t)
  let inner
  route(async () => {
    inner = await run(app, { plain: { method: 'POST', url: '/notes/2' }, ...endingWith('/notes/3') })
  })

  await run(app, { work: inGroup('/work'), conflict: inGroup('/conflict') })

  t.strictSame(listStatuses(inner), [200, 503, 503])
  t.match(listLoggedErrors(app), 'cannot begin inside another')
  await database.assertKept(t, pool, [])
})

const [, JSDOC_EXAMPLE] = /@example\n(.*?)\*\//s.exec(read('types/groups.d.ts'))
const SET_UPS = {
  'the JSDoc example': `${JSDOC_EXAMPLE.replace(/^ +\* ?/gm, '')}; fastify.post('/orders', ATOMIC, existingHandler)`,
  'the first recipe': findRecipes('docs/groups.md', 'PostgreSQL')[0]
}

for (const [name, code] of Object.entries(SET_UPS)) {
  t.test(`${name} commits, and gives no success for a swallowed error`, async (t) => {
    const [fastify, pool] = [Fastify(), database.createPool(t)]
    const existingHandler = ({ query }) => pool.query('INSERT INTO notes VALUES ($1)', [query.id]).catch(() => ({}))
    await database.observe('TRUNCATE notes')
    await runRecipe(code, { fastify, pool, batchPlugin, postgresTransaction, existingHandler, ATOMIC })

    const committed = await run(fastify, { a: inGroup('/orders?id=1'), b: inGroup('/orders?id=2') })
    const refused = await run(fastify, { a: inGroup('/orders?id=3'), b: inGroup('/orders?id=1') })

    t.strictSame([listStatuses(committed), listStatuses(refused)], [[200, 200], [409, 409]])
    await database.assertKept(t, pool, [1, 2])
  })
}

t.test('the recipe for `outsideGroup` counts a login whose group rolls back', async (t) => {
  const { app, pool, route } = await database.createApp(t)
  const [recipe] = findRecipes('docs/groups.md', 'Work that must survive a rollback')
  const countFailedLogin = await runRecipe(recipe, { pool, outsideGroup }, 'countFailedLogin')
  await database.observe('CREATE TABLE failed_logins (name text)')
  route(async (_request, reply) => {
    await countFailedLogin('ann')
    reply.code(401)
  })

  await run(app, endingWith('/work'))

  t.strictSame(await database.observe('SELECT name FROM failed_logins'), [{ name: 'ann' }])
  await database.assertKept(t, pool, [])
})
