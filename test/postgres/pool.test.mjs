// The adapter replaces methods of a pool, of its clients and of `fastify.pg`. These tests fail if pg stops using them.

import '../helpers/loopback-only.mjs'
import { once } from 'node:events'
import fastifyPostgres from '@fastify/postgres'
import Fastify from 'fastify'
import pg from 'pg'
import Cursor from 'pg-cursor'
import t from 'tap'
import { batchPlugin, outsideGroup, postgresTransaction } from '../groups/exports.mjs'
import { createApp, listen, run, signal, until } from '../helpers/app.mjs'
import { ATOMIC, endingWith, inGroup, listLoggedErrors, listStatuses, startDatabase } from './database.mjs'
import { createPrisma } from './libraries.mjs'

const database = await startDatabase(t)

const INSERT = 'INSERT INTO notes VALUES ($1) RETURNING id'
const INSERT_TWO = 'INSERT INTO notes VALUES (2) RETURNING id'

const promisify = (start) => new Promise((resolve, reject) => {
  start((error, value) => error ? reject(error) : resolve(value))
})

const withClient = (work) => async (pool) => {
  const client = await pool.connect()
  return work(client).finally(() => client.release())
}

/** A config as the `sql` template tags make it. */
class Template {
  values = [2]
  get text () { return INSERT }
}

/** Each stores note 2 and resolves to a result with that row. */
const QUERY_FORMS = {
  'pool.query': (pool) => pool.query(INSERT, [2]),
  'pool.query with a callback': (pool) => promisify((done) => pool.query(INSERT, [2], done)),
  'pool.connect with a callback': (pool) => promisify((done) => pool.connect((_error, client, release) => {
    client.query(INSERT_TWO, (error, result) => {
      release()
      done(error, result)
    })
  })),
  'a query from the callback of another': (pool) =>
    promisify((done) => pool.query('SELECT 1', () => pool.query(INSERT_TWO, done))),
  'a prepared statement': (pool) => pool.query({ name: 'insert', text: INSERT, values: [2] }),
  'a config with a getter': (pool) => pool.query(new Template()),
  'a config with a callback':
    withClient((client) => promisify((callback) => client.query({ text: INSERT, values: [2], callback }))),
  'an escaped literal':
    withClient((client) => client.query(`INSERT INTO notes VALUES (${client.escapeLiteral('2')}) RETURNING id`)),
  'a pg.Query': withClient(async (client) => (await once(client.query(new pg.Query(INSERT, [2])), 'end'))[0]),
  'a pg.Query with a callback': (pool) => pool.query(new pg.Query(INSERT, [2])),
  'a cursor': withClient(async (client) => ({ rows: await client.query(new Cursor(INSERT, [2])).read(10) }))
}

for (const [name, query] of Object.entries(QUERY_FORMS)) {
  t.test(`${name} works in a group and outside`, async (t) => {
    const { app, pool, route } = await database.createApp(t)
    route(async () => (await query(pool)).rows)

    await run(app, { work: inGroup('/work'), conflict: inGroup('/conflict') })
    await database.assertKept(t, pool, [])
    const plain = await app.inject({ method: 'POST', url: '/work' })
    await database.observe('TRUNCATE notes')
    const { work } = await run(app, { work: inGroup('/work') })

    t.strictSame([plain.json().value, work.body.value], [[{ id: 2 }], [{ id: 2 }]])
    await database.assertKept(t, pool, [2])
  })

  t.test(`${name} is rejected after its group`, async (t) => {
    const { app, pool, route } = await database.createApp(t)
    const answered = signal()
    let late
    route(() => { late = answered.then(() => query(pool)) })

    await run(app, endingWith('/work'))
    answered.fire()

    await t.rejects(late, { code: 'FST_BATCH_GROUP_ENDED' })
    await database.assertKept(t, pool, [1])
  })
}

for (const name of [undefined, 'shop']) {
  t.test(`\`connect\` and \`transact\` routes of @fastify/postgres are in the group (name: ${name})`, async (t) => {
    const app = Fastify()
    t.teardown(() => app.close())
    await database.observe('TRUNCATE notes')
    await app.register(fastifyPostgres, { ...database.settings, name })
    const pick = (decorator) => name === undefined ? decorator : decorator[name]
    await app.register(batchPlugin, { transaction: postgresTransaction(pick(app.pg).pool) })
    app.post('/connect', ATOMIC, () => withClient((client) => client.query(INSERT, [1]))(pick(app.pg)))
    app.post('/transact', { ...ATOMIC, pg: { transact: name ?? true } }, ({ pg }) => pick(pg).query(INSERT, [2]))
    const calls = { connect: inGroup('/connect'), transact: inGroup('/transact') }

    const failed = await run(app, { ...calls, again: inGroup('/transact') })
    await database.assertKept(t, pick(app.pg).pool, [])
    await run(app, calls)

    t.strictSame(listStatuses(failed), [424, 424, 500])
    await database.assertKept(t, pick(app.pg).pool, [1, 2])
  })
}

t.test('a `connect` that was bound too early fails the group, and leaves plain requests alone', async (t) => {
  const pool = database.createPool(t, { max: 2 })
  const early = { connect: pool.connect.bind(pool) }
  const app = await createApp(t, { transaction: postgresTransaction(pool) })
  app.post('/early', ATOMIC, () => withClient((client) => client.query(INSERT, [1]))(early))
  await database.observe('TRUNCATE notes')

  const { only } = await run(app, { only: inGroup('/early') })
  await Promise.all([2, 3].map((id) =>
    promisify((done) => pool.query('SELECT 1', () => pool.query(INSERT, [id], done)))))

  t.match(only, { status: 500, body: { code: 'FST_BATCH_GROUP_BROKEN' } })
  t.match(listLoggedErrors(app), "a client that is not the group's")
  await database.assertKept(t, pool, [2, 3])
})

t.test('a plain request that gets the connection which a group has released stays outside it', async (t) => {
  const { app, pool, route } = await database.createApp(t, { pool: { max: 2 } })
  const origin = signal()
  route(() => promisify((done) => pool.connect((_error, _client, release) => {
    release()
    pool.query(INSERT, [2], done)
  })), '/plain')
  route(async (_request, reply) => {
    const client = await outsideGroup(() => pool.connect())
    const plain = fetch(`${await origin}/plain`, { method: 'POST' })
    await until(() => pool.waitingCount === 1)
    client.release()
    reply.code(409)
    await plain
  })
  origin.fire(await listen(app))

  await run(app, endingWith('/work'))

  await database.assertKept(t, pool, [2])
})

t.test('two adapters may share a pool, and a method that the app has replaced still runs', async (t) => {
  const pool = database.createPool(t)
  let connects = 0
  pool.connect = function (...args) {
    connects++
    return pg.Pool.prototype.connect.apply(this, args)
  }
  postgresTransaction(pool, { retries: 1 })
  const app = await createApp(t, { transaction: postgresTransaction(pool) })
  app.post('/read', ATOMIC, () => pool.query('SELECT 1'))

  const results = await run(app, { a: inGroup('/read'), b: inGroup('/read') })

  t.strictSame([listStatuses(results), connects], [[200, 200], 1])
})

for (const first of ['group', 'plain']) {
  t.test(`Prisma keeps apart the operations of one tick when the ${first} request is first`, async (t) => {
    const { app, pool, route } = await database.createApp(t)
    const { prisma } = await createPrisma(pool)
    // Requests resume in the same tick when they await one promise, such as a shared cache lookup.
    const lookup = signal()
    const seen = {}
    let arrivals = 0
    route(async ({ params: { who, id } }) => {
      arrivals++
      await lookup
      const [note] = await Promise.all([
        prisma.note.findUnique({ where: { id: 1 } }),
        prisma.$transaction([0, 1].map((offset) => prisma.note.create({ data: { id: Number(id) + offset } })))
      ])
      seen[who] = note
    }, '/work/:who/:id')
    const senders = {
      group: () => run(app, { ...endingWith('/work/group/2'), conflict: inGroup('/conflict') }),
      plain: async () => await app.inject({ method: 'POST', url: '/work/plain/5' })
    }

    const answers = [senders[first]()]
    await until(() => arrivals === 1)
    answers.push(senders[first === 'group' ? 'plain' : 'group']())
    await until(() => arrivals === 2)
    lookup.fire()
    await Promise.all(answers)

    t.same(seen, { group: { id: 1 }, plain: null })
    await database.assertKept(t, pool, [5, 6])
  })
}

t.test("a client that a group has cached refuses other requests' queries, during the group and after", async (t) => {
  const { app, pool, insert, route } = await database.createApp(t)
  const sendPlain = async (id) => (await app.inject({ method: 'POST', url: `/cached/${id}` })).json().code
  const codes = []
  let client
  route(async ({ params }) => { await insert(params.id, client ??= await pool.connect()) }, '/cached/:id')
  route(async () => { codes.push(await outsideGroup(() => sendPlain(2))) })

  await run(app, { cached: inGroup('/cached/1'), work: inGroup('/work') })
  codes.push(await sendPlain(3))

  t.strictSame(codes, Array(2).fill('FST_BATCH_GROUP_CLIENT'))
  await database.assertKept(t, pool, [1])
})

t.test('the handle works from any async context', async (t) => {
  const { app, pool, insert, route } = await database.createApp(t)
  route(({ batch }) => outsideGroup(() => insert(2, batch.transaction)))

  const results = await run(app, { work: inGroup('/work'), conflict: inGroup('/conflict') })

  t.strictSame(listStatuses(results), [424, 409])
  await database.assertKept(t, pool, [])
})
