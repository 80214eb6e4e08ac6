import '../helpers/loopback-only.mjs'
import Database from 'better-sqlite3'
import { Kysely, sql, SqliteDialect } from 'kysely'
import t from 'tap'
import { ATOMIC, createRecipeApp, inGroup, listStatuses, testRecipe } from '../groups/recipe-contract.mjs'
import { createApp, run } from '../helpers/app.mjs'

const sqlite = new Database(':memory:').exec('CREATE TABLE notes (id int PRIMARY KEY)')
const db = new Kysely({ dialect: new SqliteDialect({ database: sqlite }) })

const database = {
  heading: 'SQLite',
  scope: { db, sqlite },
  getter: 'getDatabase',
  goesOnAfterError: true,
  insert: (db, id) => db.insertInto('notes').values({ id }).execute(),
  listNotes: () => sqlite.prepare('SELECT id FROM notes ORDER BY id').pluck().all(),
  clear: () => sqlite.exec('DELETE FROM notes')
}

testRecipe(t, database)

t.test('nothing is kept after a swallowed error that makes SQLite roll back, and the next group commits', async (t) => {
  const { app, route, getTarget } = await createRecipeApp(t, database)
  route((request) => sql`INSERT OR ROLLBACK INTO notes VALUES (1)`.execute(getTarget(request)).catch(() => {}))
  const calls = { a: inGroup('/notes/1'), b: inGroup('/work') }

  const asLastCall = await run(app, calls)
  const beforeAnother = await run(app, { ...calls, c: inGroup('/notes/2') })
  await run(app, { a: inGroup('/notes/3') })

  t.strictSame([listStatuses(asLastCall), listStatuses(beforeAnother)], [[502, 502], [424, 424, 500]])
  t.strictSame(database.listNotes(), [3])
})

t.test("better-sqlite3's own `transaction` is logged as the cause, and runs no call", async (t) => {
  const app = await createApp(t, { transaction: (run) => sqlite.transaction(run)() })
  app.post('/work', ATOMIC, async () => ({}))

  const results = await run(app, { a: inGroup('/work'), b: inGroup('/work') })

  t.strictSame([listStatuses(results), app.ran], [[502, 502], []])
  t.match(app.logs.find(({ level }) => level === 50), {
    msg: /must await the promise/,
    err: { message: /cannot return a promise/ }
  })
})
