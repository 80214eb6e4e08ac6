import '../helpers/loopback-only.mjs'
import createKnex from 'knex'
import t from 'tap'
import { createRecipeApp, inGroup, listStatuses, testRecipe } from '../groups/recipe-contract.mjs'
import { run } from '../helpers/app.mjs'
import { startDatabase } from './database.mjs'

const { settings, observe, listNotes } = await startDatabase(t)
const knex = createKnex({ client: 'pg', connection: settings })
t.teardown(() => knex.destroy())

const database = {
  heading: 'Knex',
  scope: { knex },
  getter: 'getDatabase',
  insert: (db, id) => db('notes').insert({ id }),
  listNotes,
  clear: () => observe('TRUNCATE notes')
}

testRecipe(t, database)

t.test('a swallowed error and a deferred constraint are definite rollbacks', async (t) => {
  const { app, insert, route, getTarget } = await createRecipeApp(t, database)
  await observe('CREATE TABLE pairs (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)')
  route((request) => insert(request, 1).catch(() => {}), '/swallow')
  route(async (request) => { await getTarget(request)('pairs').insert([{ id: 1 }, { id: 1 }]) }, '/defer')

  const swallowed = await run(app, { a: inGroup('/notes/1'), b: inGroup('/swallow') })
  const deferred = await run(app, { a: inGroup('/notes/1'), b: inGroup('/defer') })

  t.strictSame([listStatuses(swallowed), listStatuses(deferred), await listNotes()], [[409, 409], [409, 409], []])
})
