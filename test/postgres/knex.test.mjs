import '../helpers/loopback-only.mjs'
import createKnex from 'knex'
import t from 'tap'
import { testRecipe } from '../groups/recipe-contract.mjs'
import { startDatabase } from './database.mjs'

const { settings, observe, listNotes } = await startDatabase(t)
const knex = createKnex({ client: 'pg', connection: settings })
t.teardown(() => knex.destroy())

testRecipe(t, {
  heading: 'Knex',
  scope: { knex },
  getter: 'getDatabase',
  insert: (db, id) => db('notes').insert({ id }),
  listNotes,
  clear: () => observe('TRUNCATE notes')
})
