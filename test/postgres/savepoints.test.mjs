// How a handler's own transactions behave in a group, with plain pg.

import '../helpers/loopback-only.mjs'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import Cursor from 'pg-cursor'
import QueryStream from 'pg-query-stream'
import t from 'tap'
import { run } from '../helpers/app.mjs'
import { endingWith, inGroup, listLoggedErrors, listStatuses, startDatabase } from './database.mjs'

const database = await startDatabase(t)
await database.observe(
  'CREATE FUNCTION add_note (id int) RETURNS void LANGUAGE sql AS $$ INSERT INTO notes VALUES (id) $$')

const ignore = () => {}

/** Sends each text in turn through one client, and returns the command or the error code that each gave. */
async function sendAll (pool, texts) {
  const client = await pool.connect()
  const commands = []
  const listCommands = (result) => [result].flat().map(({ command }) => command).join()
  for (const text of texts) commands.push(await client.query(text).then(listCommands, ({ code }) => code))
  client.release()
  return commands
}

const add = (id) => `INSERT INTO notes VALUES (${id})`

const SCRIPTS = [
  ['BEGIN', add(2), 'COMMIT'],
  ['begin work', add(2), 'rollback work', add(3)],
  ['/* a /* nested */ comment */ BEGIN TRANSACTION -- why\n;', add(2), 'END', 'BEGIN', add(3), 'ABORT'],
  ['BEGIN', add(2), 'SELECT 1 / 0', add(3), 'COMMIT', add(4)],
  ['BEGIN', 'BEGIN', add(2), 'COMMIT', 'COMMIT', 'ROLLBACK'],
  ['BEGIN', add(2), 'SAVEPOINT a', add(3), 'ROLLBACK TO SAVEPOINT a', 'RELEASE a', add(4), 'COMMIT'],
  ['BEGIN', add(2), 'SAVEPOINT a', add(2), add(3), 'ROLLBACK TO a', add(4), 'COMMIT'],
  ['BEGIN', add(2), 'SAVEPOINT a', add(2), 'COMMIT', add(3)],
  ['BEGIN', add(2), 'COMMIT AND CHAIN', add(3), 'ROLLBACK AND CHAIN', add(4), 'COMMIT AND NO CHAIN'],
  [`BEGIN; ${add(2)}; COMMIT; BEGIN; ${add(3)}; ROLLBACK;`],
  [`BEGIN; ${add(2)}; SELECT 1 / 0; COMMIT`, 'ROLLBACK', add(3)],
  ['BEGIN READ ONLY', add(2), 'ROLLBACK', 'BEGIN', 'SET TRANSACTION READ ONLY', 'COMMIT', add(3)],
  ['SET TRANSACTION READ ONLY', add(2)],
  ['START TRANSACTION ISOLATION LEVEL READ UNCOMMITTED, READ WRITE', add(2), 'COMMIT'],
  [`SELECT '; COMMIT', E'\\'; COMMIT', $a$ $$; COMMIT $a$ AS "; commit", CASE WHEN true THEN 1 END; ${add(2)}`],
  [`SELECT 'a\\'; ${add(2)}; COMMIT`],
  ['BEGIN', add(2), 'SELECT $a$ never closed; COMMIT', 'ROLLBACK'],
  ['BEGIN', add(2), 'SELECT 1 /* never closed; COMMIT', 'ROLLBACK'],
  [`DO $$ BEGIN ${add(2)}; END $$`],
  ['BEGIN', { text: 'SELECT $1::int; COMMIT', values: [1] }, 'ROLLBACK'],
  [{ text: 'BEGIN', name: 'begin' }, add(2), { text: 'COMMIT', name: 'commit', values: [] }]
]

for (const script of SCRIPTS) {
  t.test(`a group gives what a plain request gives, and can undo it: ${JSON.stringify(script)}`, async (t) => {
    const { app, pool, route } = await database.createApp(t)
    route(() => sendAll(pool, script))
    const plain = (await app.inject({ method: 'POST', url: '/work' })).json()
    const plainNotes = await database.listNotes()
    await database.observe('TRUNCATE notes')

    await run(app, { work: inGroup('/work'), conflict: inGroup('/conflict') })
    await database.assertKept(t, pool, [])
    const { work } = await run(app, { work: inGroup('/work') })

    t.strictSame(work.body, plain)
    await database.assertKept(t, pool, plainNotes)
  })
}

/** Runs `work` while `client` has a transaction open that has stored note 2, and then sends `ending`. */
const besideTransaction = (ending, work) => async (setting) => {
  const client = await setting.pool.connect()
  await client.query('BEGIN')
  await setting.insert(2, client)
  try {
    await work({ ...setting, client })
    await client.query(ending)
  } finally {
    await client.query('ROLLBACK')
    client.release()
  }
}

const KEPT = {
  'a write beside a transaction that commits': [[1, 2, 3], besideTransaction('COMMIT', ({ insert }) => insert(3))],
  'an error beside a transaction': [[1, 2], besideTransaction('COMMIT', ({ insert }) => insert(1).catch(ignore))],
  'an UPDATE of no rows beside a transaction that rolls back':
    [[1], besideTransaction('ROLLBACK', ({ pool }) => pool.query('UPDATE notes SET id = 0 WHERE id = 7'))],
  'a write between the error and the ROLLBACK of a transaction':
    [[1, 3], besideTransaction('ROLLBACK', ({ client, insert }) => insert(1, client).catch(() => insert(3)))],
  "another client's COMMIT": [[1], besideTransaction('ROLLBACK', ({ pool }) => pool.query('COMMIT'))],
  'a client that is released with an error': [[1, 3], async ({ pool, insert }) => {
    const client = await pool.connect()
    await client.query(`BEGIN; ${add(2)}`)
    client.release(new Error('give up'))
    await sendAll(pool, ['BEGIN', add(3), 'COMMIT'])
  }],
  'a client that is released with an error while its cursor is open': [[1, 2], async ({ pool, insert }) => {
    const client = await pool.connect()
    await client.query(new Cursor('SELECT generate_series(1, 10)')).read(1)
    client.release(true)
    await insert(2)
  }],
  'a client that is released with an error while its stream is unread': [[1, 2], async ({ pool, insert }) => {
    const client = await pool.connect()
    await once(client.query(new QueryStream('SELECT generate_series(1, 1000)')), 'readable')
    client.release(true)
    await insert(2)
  }],
  'a slow transaction while another waits': [[1, 2], ({ pool }) => Promise.all([
    sendAll(pool, ['BEGIN', 'SELECT pg_sleep(1.3)', 'COMMIT']),
    sendAll(pool, ['BEGIN', add(2), 'COMMIT'])
  ]).then(ignore)],
  'queries that a client sends without waiting': [[1, 3], async ({ pool }) => {
    const client = await pool.connect()
    await Promise.all(['BEGIN', add(2), 'ROLLBACK', add(3)].map((text) => client.query(text)))
    client.release()
  }],
  'a transaction and a savepoint on the handle': [[1, 2], async (_setting, { batch: { transaction } }) => {
    const texts = ['BEGIN', add(2), 'COMMIT', 'SAVEPOINT a', add(3), 'ROLLBACK TO a']
    for (const text of texts) await transaction.query(text)
  }]
}

for (const [name, [kept, work]] of Object.entries(KEPT)) {
  t.test(`a group commits after ${name}`, async (t) => {
    const setting = await database.createApp(t)
    setting.route((request) => work(setting, request))

    const results = await run(setting.app, endingWith('/work'))

    t.strictSame(listStatuses(results), [200, 200])
    await database.assertKept(t, setting.pool, kept)
  })
}

const FOREIGN_WRITE = /ROLLBACK would also undo a write/

const REFUSED = {
  'a ROLLBACK after a write beside it': [FOREIGN_WRITE, besideTransaction('ROLLBACK', ({ insert }) => insert(3))],
  'a ROLLBACK after a SELECT that writes':
    [FOREIGN_WRITE, besideTransaction('ROLLBACK', ({ pool }) => pool.query('SELECT add_note(3)'))],
  'a ROLLBACK after a NOTIFY': [FOREIGN_WRITE, besideTransaction('ROLLBACK', ({ pool }) => pool.query('NOTIFY a'))],
  'a ROLLBACK TO after a write beside it': [FOREIGN_WRITE, besideTransaction('COMMIT', async ({ client, insert }) => {
    await client.query('SAVEPOINT a')
    await insert(3)
    await client.query('ROLLBACK TO a')
  })],
  'a COMMIT that turns into a ROLLBACK': [FOREIGN_WRITE, besideTransaction('COMMIT', async ({ client, insert }) => {
    await insert(3)
    await client.query('SELECT 1 / 0').catch(ignore)
  })],
  'a savepoint beside a transaction':
    [/used a savepoint while/, besideTransaction('COMMIT', ({ pool }) => pool.query('SAVEPOINT a'))],
  'two-phase commit': [/two-phase/, besideTransaction("PREPARE TRANSACTION 'a'", ignore)],
  'a stricter level': [/"repeatable read"/, ({ pool }) => sendAll(pool, ['BEGIN ISOLATION LEVEL REPEATABLE READ'])],
  'a release in mid-transaction': [/released a client/, ({ pool }) => sendAll(pool, ['BEGIN', add(2)])],
  'a transaction that stays open': [/did not end it/, async ({ pool }) => (await pool.connect()).query('BEGIN')],
  'a transaction that waits for another while a third client polls': [/while another waited/,
    besideTransaction('COMMIT', async ({ pool }) => {
      const poll = async () => { for (;;) await pool.query('SELECT 1').then(() => sleep(100)) }
      await Promise.all([poll(), sendAll(pool, ['BEGIN'])])
    })],
  'a query while a cursor is open': [/while a cursor or a stream is open/, async ({ pool, insert }) => {
    const cursor = (await pool.connect()).query(new Cursor('SELECT generate_series(1, 10)'))
    await cursor.read(1)
    await insert(2).finally(() => cursor.close())
  }],
  'a cursor that stays open': [/a cursor was still open/, async ({ pool }) => {
    const client = await pool.connect()
    await client.query(new Cursor('SELECT generate_series(1, 10)')).read(1)
    client.release()
  }],
  'a long query that nobody awaits':
    [/was still running/, async ({ pool }) => { pool.query('SELECT pg_sleep(600)').catch(ignore) }],
  'a BEGIN through the pool': [/BEGIN with pool.query/, ({ pool }) => pool.query('BEGIN')],
  'an SQL error': [/earlier query of call "last" failed.*ON CONFLICT.*duplicate key/, ({ insert }) => insert(1)],
  'a COMMIT in a query object':
    [/with a query object/, async ({ pool }) => (await pool.connect()).query(new Cursor('COMMIT')).read(1)]
}

for (const [name, [cause, work]] of Object.entries(REFUSED)) {
  t.test(`a group is refused after ${name}, also if the handler swallows the error`, async (t) => {
    const setting = await database.createApp(t)
    setting.route(() => work(setting).then(ignore, ignore))

    const results = await run(setting.app, endingWith('/work'))

    t.strictSame(listStatuses(results), [409, 409])
    t.match(listLoggedErrors(setting.app), cause)
    await database.assertKept(t, setting.pool, [])
  })
}

t.test('a BEGIN in an aborted group fails at once, and so does the next', async (t) => {
  const { app, pool, route } = await database.createApp(t)
  let codes
  route(async () => { codes = await sendAll(pool, ['SELECT 1 / 0', 'BEGIN', 'BEGIN']) })

  const results = await run(app, endingWith('/work'))

  t.strictSame([codes, listStatuses(results)], [['22012', ...Array(2).fill('FST_BATCH_GROUP_BROKEN')], [409, 409]])
})

t.test('`SET LOCAL` lasts to the end of the group and no longer', async (t) => {
  const { app, pool, route } = await database.createApp(t, { pool: { max: 1 } })
  const readTenant = async () => (await pool.query("SELECT current_setting('app.tenant') AS tenant")).rows[0].tenant
  route(() => sendAll(pool, ['BEGIN', "SET LOCAL app.tenant = 'ann'", 'COMMIT']))
  route(readTenant, '/tenant')

  const { read } = await run(app, { set: inGroup('/work'), read: inGroup('/tenant') })

  t.equal(read.body.value, 'ann')
  t.equal(await readTenant(), '')
})
