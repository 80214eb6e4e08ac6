import '../helpers/loopback-only.mjs'
import mysql from 'mysql2/promise'
import t from 'tap'
import { createRecipeApp, inGroup, listStatuses, testRecipe } from '../groups/recipe-contract.mjs'
import { run, until } from '../helpers/app.mjs'
import { startMysql } from './servers.mjs'

const settings = await startMysql(t)
const observer = await mysql.createConnection({ ...settings, multipleStatements: true })
await observer.query('CREATE DATABASE shop; USE shop; CREATE TABLE notes (id int PRIMARY KEY)')
const pool = mysql.createPool({ ...settings, database: 'shop', connectionLimit: 10 })
t.teardown(() => Promise.all([pool.end(), observer.end()]))

const database = {
  heading: 'MySQL',
  scope: { pool },
  getter: 'getDatabase',
  goesOnAfterError: true,
  insert: (db, id) => db.query('INSERT INTO notes VALUES (?)', [id]),
  listNotes: async () => (await observer.query('SELECT id FROM notes ORDER BY id'))[0].map(({ id }) => id),
  clear: () => observer.query('DELETE FROM notes')
}

testRecipe(t, database)

const DEADLOCKS = [['throws', false, [424, 500, 424]], ['swallows', true, [502, 502, 502]]]

for (const [style, isSwallowed, loserStatuses] of DEADLOCKS) {
  t.test(`nothing is kept of a group whose handler ${style} a deadlock`, async (t) => {
    const { app, route, getTarget } = await createRecipeApp(t, database)
    let arrivals = 0
    route(async (request) => {
      arrivals++
      await until(() => arrivals === 2)
      const lock = getTarget(request).query('SELECT id FROM notes WHERE id = ? FOR UPDATE', [request.params.id])
      await (isSwallowed ? lock.catch(() => {}) : lock)
    }, '/lock/:id')
    const send = (own, other) =>
      run(app, { order: inGroup(`/notes/${own}`), lock: inGroup(`/lock/${other}`), pay: inGroup(`/notes/${own}0`) })

    const answers = (await Promise.all([send(1, 2), send(2, 1)])).map(listStatuses)

    const winner = answers.findIndex(([status]) => status === 200)
    t.strictSame([answers[winner], answers[1 - winner]], [[200, 200, 200], loserStatuses])
    t.strictSame(await database.listNotes(), [winner + 1, (winner + 1) * 10])
  })
}

t.test('a statement that commits makes the outcome unknown', async (t) => {
  const { app, route, getTarget } = await createRecipeApp(t, database)
  route((request) => getTarget(request).query('CREATE TABLE other (id int)'))

  const results = await run(app, { a: inGroup('/notes/1'), b: inGroup('/work'), c: inGroup('/conflict') })

  t.strictSame([listStatuses(results), await database.listNotes()], [[502, 502, 502], [1]])
})

t.test('a killed connection keeps nothing, and the next group commits', async (t) => {
  const { app, route, getTarget } = await createRecipeApp(t, database)
  route((request) => getTarget(request).query('KILL CONNECTION_ID()').catch(() => {}))

  const killed = await run(app, { a: inGroup('/notes/1'), b: inGroup('/work') })
  const next = await run(app, { a: inGroup('/notes/2'), b: inGroup('/notes/3') })

  t.strictSame([listStatuses(killed), listStatuses(next)], [[502, 502], [200, 200]])
  t.strictSame(await database.listNotes(), [2, 3])
})
