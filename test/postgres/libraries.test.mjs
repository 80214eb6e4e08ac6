// One table of faults, run against every library that docs/groups.md names for the adapter.

import '../helpers/loopback-only.mjs'
import { AsyncResource } from 'node:async_hooks'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import t from 'tap'
import { afterCommit, batchPlugin, outsideGroup, postgresTransaction } from '../groups/exports.mjs'
import { listen, run, signal, testBoth, until } from '../helpers/app.mjs'
import { around, ATOMIC, endingWith, inGroup, listLoggedErrors, listStatuses, startDatabase } from './database.mjs'
import { LIBRARIES } from './libraries.mjs'

const database = await startDatabase(t)
// Notes 100 and 101 have the same `pair`, which the database finds out only at COMMIT.
await database.observe(`ALTER TABLE notes
  ADD pair int GENERATED ALWAYS AS (CASE WHEN id IN (100, 101) THEN 1 END) STORED UNIQUE DEFERRABLE INITIALLY DEFERRED`)

const ignore = () => {}
const fail = () => { throw new Error('a fault') }

async function setUp (t, library, { adapter, ...options }) {
  await database.observe('TRUNCATE notes')
  const logs = []
  const stream = { write: (line) => logs.push(JSON.parse(line)) }
  const app = Object.assign(Fastify({ forceCloseConnections: true, logger: { stream } }), { logs })
  t.teardown(() => app.close())
  const { pool, db, insert, has, transact } = await LIBRARIES[library](app, database.settings)
  pool.on('error', ignore)
  await app.register(batchPlugin, { transaction: postgresTransaction(pool, adapter), ...options })

  const save = (id, target = db) => insert(target, id)
  const route = (work, hooks) =>
    app.post('/work', { ...ATOMIC, ...hooks }, async (...args) => await work(...args).then(() => ({})))
  // The handler returns the library's own value, which for Drizzle and Prisma is a query that has not started.
  app.post('/notes/:id', { ...ATOMIC, serializerCompiler: () => () => '{}', schema: { response: { 200: {} } } },
    (request) => save(Number(request.params.id)))
  app.post('/conflict', ATOMIC, async (_request, reply) => reply.code(409).send())
  const assertKept = (ids) => database.assertKept(t, pool, ids)
  return { app, save, transact, route, assertKept, has: (id) => has(db, id) }
}

/** In a group that commits, `work` leaves the notes `kept`. In one that a later call fails, it leaves none. */
const SHARES_THE_FATE = {
  'a write': {
    kept: [2],
    work: ({ save }) => save(2)
  },
  'a read of an earlier write': {
    kept: [2],
    work: async ({ save, has }) => await has(1) && save(2)
  },
  'a transaction that commits': {
    kept: [2, 3],
    work: ({ save, transact }) => transact(async (tx) => [await save(2, tx), await save(3, tx)])
  },
  'a transaction that rolls back': {
    kept: [3],
    async work ({ save, transact }) {
      await transact(async (tx) => fail(await save(2, tx))).catch(ignore)
      await save(3)
    }
  },
  'a transaction that meets an SQL error': {
    kept: [3],
    async work ({ save, transact }) {
      await transact(async (tx) => [await save(2, tx), await save(1, tx)]).catch(ignore)
      await save(3)
    }
  },
  'three transactions at once, of which one rolls back': {
    kept: [2, 4],
    work: ({ save, transact }) => Promise.allSettled([2, 3, 4].map((id) => transact(async (tx) => {
      await save(id, tx)
      await sleep(5)
      if (id === 3) fail()
    })))
  },
  'a read beside a transaction that rolls back': {
    kept: [],
    work: ({ save, has, transact }) => transact(async (tx) => fail(await save(2, tx), await has(1))).catch(ignore)
  },
  'writes that nobody awaits': {
    kept: [2, 3],
    work ({ save }) { save(2).then(() => save(3)).catch(ignore) }
  },
  'a request that the handler injects': {
    kept: [2],
    work: ({ app }) => app.inject({ method: 'POST', url: '/notes/2' })
  }
}

/** `work` is the last call of its group, which must keep nothing. */
const FAILS_THE_GROUP = {
  'a handler that throws': {
    statuses: [424, 500],
    work: async ({ save }) => fail(await save(2))
  },
  'an SQL error': {
    statuses: [424, 500],
    work: ({ save }) => save(1)
  },
  'a swallowed SQL error': {
    statuses: [409, 409],
    work: ({ save }) => save(1).catch(ignore)
  },
  'a deferred constraint': {
    statuses: [409, 409],
    work: async ({ save }) => [await save(100), await save(101)]
  },
  'a handler that throws after its response': {
    statuses: [409, 409],
    async work ({ save }, reply) {
      reply.send({})
      fail(await save(2))
    }
  },
  'a transaction that awaits another': {
    statuses: [424, 500],
    logged: /idle for a second while another waited/,
    work: ({ save, transact }) => transact(() => transact(async (tx) => await save(2, tx)))
  },
  'a stricter isolation level': {
    statuses: [409, 409],
    logged: /"serializable", and the group has "read committed"/,
    work: ({ save, transact }) => transact(async (tx) => await save(2, tx), true).catch(ignore)
  },
  'a terminated backend': {
    statuses: [424, 500],
    work: async ({ save }) => [await database.terminateAppBackends(), await save(2)]
  },
  'a backend that is terminated after the last query': {
    statuses: [409, 409],
    work: () => database.terminateAppBackends()
  }
}

for (const library of Object.keys(LIBRARIES)) {
  const test = (name, options, check) => testBoth(t, `${library}: ${name}`, async (t, dispatch) =>
    check(t, await setUp(t, library, { dispatch, ...options })))

  for (const [name, { kept, work }] of Object.entries(SHARES_THE_FATE)) {
    test(`${name} shares the fate of the group`, {}, async (t, setting) => {
      setting.route(async () => await work(setting))

      const failed = await run(setting.app, { ...endingWith('/work'), conflict: inGroup('/conflict') })
      await setting.assertKept([])
      const committed = await run(setting.app, endingWith('/work'))

      t.strictSame(listStatuses(failed), [424, 424, 409])
      t.strictSame(listStatuses(committed), [200, 200])
      await setting.assertKept([1, ...kept])
    })
  }

  for (const [name, { statuses, logged = /^/, work }] of Object.entries(FAILS_THE_GROUP)) {
    test(`nothing is kept after ${name}, and the next group commits`, {}, async (t, setting) => {
      setting.route(async (_request, reply) => await work(setting, reply))

      const failed = await run(setting.app, endingWith('/work'))
      await setting.assertKept([])
      const next = await run(setting.app, around('/notes/2'))

      t.strictSame(listStatuses(failed), statuses)
      t.match(listLoggedErrors(setting.app), logged)
      t.strictSame(listStatuses(next), [200, 200, 200])
      await setting.assertKept([1, 2, 9])
    })
  }

  test('nothing is visible before the commit', {}, async (t, { app, route, has, assertKept }) => {
    let wasVisible
    route(async () => { wasVisible = await outsideGroup(() => has(1)) })

    await run(app, around('/work'))

    t.equal(wasVisible, false)
    await assertKept([1, 9])
  })

  test('a group of one call that writes and throws keeps nothing', {}, async (t, { app, route, save, assertKept }) => {
    route(async () => fail(await save(2)))

    const results = await run(app, { only: inGroup('/work') })

    t.strictSame(listStatuses(results), [500])
    await assertKept([])
  })

  test('a serializable transaction fits a serializable group', { adapter: { isolation: 'serializable' } },
    async (t, { app, route, save, transact, assertKept }) => {
      route(() => transact(async (tx) => await save(2, tx), true))

      await run(app, around('/work'))

      await assertKept([1, 2, 9])
    })

  test('the rows of hooks share the fate of the group', {}, async (t, { app, route, save, assertKept }) => {
    route(async () => {}, {
      onRequest: async () => { await save(2) },
      onSend: async () => { await save(3) },
      onResponse: async () => { await sleep(20).then(() => save(4)) }
    })

    await run(app, { ...endingWith('/work'), conflict: inGroup('/conflict') })
    await assertKept([])
    await run(app, endingWith('/work'))

    await assertKept([1, 2, 3, 4])
  })

  test('`outsideGroup` outlives a rollback, and `afterCommit` waits', {}, async (t, setting) => {
    const { app, route, save, assertKept } = setting
    let count = 0
    const saved = signal()
    route(async (request) => {
      const id = 10 * ++count
      await outsideGroup(() => save(id))
      afterCommit(request, () => save(id + 1).then(saved.fire))
    })

    await run(app, { ...endingWith('/work'), conflict: inGroup('/conflict') })
    await run(app, endingWith('/work'))
    await saved

    await assertKept([1, 10, 20, 21])
  })

  test('a query from leftover work is rejected', {}, async (t, { app, route, save, assertKept }) => {
    const answered = signal()
    let lateWrite
    route(async () => { lateWrite = answered.then(() => save(2)) })

    await run(app, endingWith('/work'))
    answered.fire()

    await t.rejects(lateWrite)
    t.match(listLoggedErrors(app), 'comes from a group that has ended')
    await assertKept([1])
  })

  test('nothing is kept after a deadline, though the handler writes on', { timeout: 500 }, async (t, setting) => {
    const { app, route, save, assertKept } = setting
    const [answered, wrote] = [signal(), signal()]
    route(() => answered.then(() => save(2)).finally(wrote.fire))

    const results = await run(app, around('/work'))
    answered.fire()
    await wrote

    t.strictSame(listStatuses(results), [424, 504, 424])
    await assertKept([])
  })

  const INTERRUPTIONS = { 'a hang-up': ({ caller }) => caller.abort(), '`close()`': ({ app }) => { app.close() } }
  for (const [name, interrupt] of Object.entries(INTERRUPTIONS)) {
    test(`nothing is kept after ${name}`, {}, async (t, { app, route, save }) => {
      const caller = new AbortController()
      const wrote = signal()
      route(async (request) => {
        interrupt({ app, caller })
        await once(request.batch.parent.raw.socket, 'close')
        await sleep(10).then(() => save(2)).finally(wrote.fire)
      })
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, signal: caller.signal }

      await t.rejects(fetch(`${await listen(app)}/batch`, { ...init, body: JSON.stringify(around('/work')) }))
      await wrote
      await app.close()

      t.strictSame(await database.listNotes(), [])
    })
  }

  test('a callback-style hook moves no request into or out of a group', {}, async (t, setting) => {
    const { app, route, save, assertKept } = setting
    // A driver calls back in the context of the request that opened its connection.
    const contexts = { plain: new AsyncResource('Driver') }
    app.addHook('onRequest', (request, _reply, done) => {
      const foreign = request.batch ? contexts.plain : contexts.group ?? contexts.plain
      setImmediate(() => foreign.runInAsyncScope(done))
    })
    const origin = signal()
    route(async () => {
      contexts.group = new AsyncResource('Driver')
      await save(2)
      await fetch(`${await origin}/notes/5`, { method: 'POST' })
      fail()
    })
    origin.fire(await listen(app))

    const results = await run(app, endingWith('/work'))
    const afterwards = await app.inject({ method: 'POST', url: '/notes/6' })

    t.strictSame([...listStatuses(results), afterwards.statusCode], [424, 500, 200])
    await assertKept([5, 6])
  })

  test('thirty groups whose hook reads from the pool all commit', {}, async (t, { app, has, assertKept }) => {
    app.addHook('preHandler', async () => { await has(0) })
    const ids = Array.from({ length: 60 }, (_, index) => 200 + index)
    const send = (id) => run(app, { a: inGroup(`/notes/${id}`), b: inGroup(`/notes/${id + 30}`) })

    const answers = await Promise.all(ids.slice(0, 30).map(send))

    t.strictSame(new Set(answers.flatMap(listStatuses)), new Set([200]))
    await assertKept(ids)
  })

  test('a group that meets a deadlock starts over', { adapter: { retries: 3 } }, async (t, setting) => {
    const { app, route, assertKept } = setting
    let arrivals = 0
    route(async () => {
      arrivals++
      await until(() => arrivals >= 2)
    })
    const send = (first, second) =>
      run(app, { a: inGroup(`/notes/${first}`), meet: inGroup('/work'), b: inGroup(`/notes/${second}`) })

    const answers = await Promise.all([send(1, 2), send(2, 1)])

    // The second attempt finds the winner's notes, so it fails, unless the library skips rows that exist.
    t.ok(answers.some((results) => listStatuses(results).every((status) => status === 200)))
    t.ok(app.logs.filter(({ batchCall, msg }) => batchCall === 'a' && msg === 'request completed').length > 2)
    await assertKept([1, 2])
  })
}
