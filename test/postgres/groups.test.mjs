import '../helpers/loopback-only.mjs'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { jsonUrl, listen, run, signal, statuses, testBoth, until } from '../helpers/app.mjs'
import { connectObserver, createDatabaseApp, LIBRARIES } from './libraries.mjs'
import { startPostgres } from './server.mjs'

const ATOMIC = { config: { batchAtomic: true } }

const connection = await startPostgres(t)
const observe = await connectObserver(t, connection)
await observe('CREATE TABLE notes (id int, UNIQUE (id) DEFERRABLE INITIALLY DEFERRED)')
const visibleIds = async () => (await observe('SELECT id FROM notes ORDER BY id')).map(({ id }) => id)

const call = (url) => ({ method: 'POST', url, group: 'g' })
/** A write, then `url`, then another write. */
const around = (url) => ({ before: call('/notes/1'), middle: call(url), after: call('/notes/3') })

/** `/pause` writes, waits for `resume`, and writes again. */
async function setUp (t, library, options) {
  await observe('TRUNCATE notes')
  const { app, pool, query } = await createDatabaseApp(t, library, connection, options)
  const [paused, resume, resumed] = [signal(), signal(), signal()]
  const insert = (request, id) => query(request, `INSERT INTO notes VALUES (${Number(id)})`)
  const routes = {
    '/notes/:id': (request) => insert(request, request.params.id),
    '/fail': (request, reply) => insert(request, 2).then(() => { reply.code(409) }),
    '/throw': (request) => query(request, 'SELECT 1 / 0'),
    '/swallow': (request) => query(request, 'SELECT 1 / 0').catch(() => {}),
    async '/pause' (request) {
      await insert(request, 20)
      paused.fire()
      await resume
      await insert(request, 21).finally(resumed.fire)
    }
  }
  for (const [url, work] of Object.entries(routes)) app.post(url, ATOMIC, (...args) => work(...args).then(() => ({})))
  app.get('/reply', async ({ query: { body } }) => JSON.parse(body))
  return { app, pool, paused, resume, resumed }
}

async function assertLeft (t, pool, ids) {
  await until(() => pool.idleCount === pool.totalCount)
  const open = await observe("SELECT 1 FROM pg_stat_activity WHERE application_name = 'app' AND xact_start IS NOT NULL")
  t.strictSame(await visibleIds(), ids)
  t.strictSame([pool.waitingCount, open], [0, []], 'the pool has its connections back, and none is in a transaction')
}

for (const library of Object.keys(LIBRARIES)) {
  const test = (name, options, check) => testBoth(t, `${library}: ${name}`, async (t, dispatch) =>
    check(t, await setUp(t, library, { dispatch, ...options })))

  test('nothing is visible before the commit, and all after it', {}, async (t, { app, pool, paused, resume }) => {
    const items = { ...call('/notes/{id}'), each: '/list/body', use: { '{id}': 'item' } }

    const answer = run(app, { list: jsonUrl([4, 5]), items, ...around('/pause') })
    await paused
    const early = await visibleIds()
    resume.fire()

    t.strictSame(early, [])
    t.strictSame(statuses(await answer), { list: 200, items: 200, before: 200, middle: 200, after: 200 })
    await assertLeft(t, pool, [1, 3, 4, 5, 20, 21])
  })

  const FAILURES = {
    'a failing call': [around('/fail'), { before: 424, middle: 409, after: 424 }],
    'a throwing handler': [around('/throw'), { before: 424, middle: 500, after: 424 }],
    'a deferred constraint': [around('/notes/1'), { before: 502, middle: 502, after: 502 }],
    'a swallowed SQL error': [{ before: call('/notes/1'), last: call('/swallow') }, { before: 502, last: 502 }]
  }
  for (const [name, [batch, expected]] of Object.entries(FAILURES)) {
    test(`nothing remains after ${name}`, {}, async (t, { app, pool }) => {
      t.strictSame(statuses(await run(app, batch)), expected)
      await assertLeft(t, pool, [])
    })
  }

  test('nor after a deadline, though the handler goes on to another query', { timeout: 600 }, async (t, setting) => {
    const { app, pool, resume, resumed } = setting

    const results = await run(app, around('/pause'))
    await sleep(30)
    resume.fire()
    await resumed

    t.strictSame(statuses(results), { before: 424, middle: 504, after: 424 })
    await assertLeft(t, pool, [])
  })

  const INTERRUPTIONS = { 'a hang-up': ({ caller }) => caller.abort(), '`close()`': ({ app }) => { app.close() } }
  for (const [name, interrupt] of Object.entries(INTERRUPTIONS)) {
    test(`nor after ${name}`, {}, async (t, { app, pool, paused, resume, resumed }) => {
      const caller = new AbortController()
      const origin = await listen(app)
      const left = new Promise((resolve) => app.server.once('connection', (socket) => socket.on('close', resolve)))
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, signal: caller.signal }
      const answer = fetch(`${origin}/batch`, { ...init, body: JSON.stringify(around('/pause')) })

      await paused
      interrupt({ app, caller })
      await Promise.all([t.rejects(answer), left])
      await sleep(30)
      resume.fire()
      await resumed

      await assertLeft(t, pool, [])
    })
  }

  test('nor after the connection has been ended in mid-group', {}, async (t, { app, pool, paused, resume }) => {
    const answer = run(app, around('/pause'))
    await paused
    await observe("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'app'")
    resume.fire()

    t.strictSame(statuses(await answer), { before: 424, middle: 500, after: 424 })
    await assertLeft(t, pool, [])
    t.strictSame(statuses(await run(app, around('/notes/2'))), { before: 200, middle: 200, after: 200 })
  })
}
