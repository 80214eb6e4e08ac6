// What the PostgreSQL tests share: a server, a view of it from outside the app, and an app on an adapted pool.

import pg from 'pg'
import { postgresTransaction } from '../groups/exports.mjs'
import { ATOMIC, inGroup, listStatuses } from '../groups/recipe-contract.mjs'
import { createApp, until } from '../helpers/app.mjs'
import { startPostgres } from './server.mjs'

export { ATOMIC, inGroup, listStatuses }

/** Builds a group that writes note 1, calls `url`, and writes note 9. */
export const around = (url) => ({ before: inGroup('/notes/1'), middle: inGroup(url), after: inGroup('/notes/9') })
/** Builds a group that writes note 1 and calls `url`. */
export const endingWith = (url) => ({ before: inGroup('/notes/1'), last: inGroup(url) })

export const listLoggedErrors = (app) => app.logs.filter(({ level }) => level === 50)
  .map(({ msg, err }) => `${msg}: ${err?.message}`).join('\n')

/** Starts a server with the table `notes`. Its `observe(text)` returns rows from a connection outside every pool. */
export async function startDatabase (t) {
  const address = await startPostgres(t)
  const observer = new pg.Client(address).on('error', () => {})
  await observer.connect()
  t.teardown(() => observer.end())
  const observe = async (text) => (await observer.query(text)).rows
  await observe('CREATE TABLE notes (id int PRIMARY KEY)')

  const database = {
    observe,
    settings: { ...address, max: 10, application_name: 'app' },
    listNotes: async () => (await observe('SELECT id FROM notes ORDER BY id')).map(({ id }) => id),
    terminateAppBackends: () =>
      observe("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'app'"),

    createPool (t, settings) {
      const pool = new pg.Pool({ ...database.settings, ...settings }).on('error', () => {})
      t.teardown(() => pool.end())
      return pool
    },

    /** Asserts that the pool gets its connections back, that none is in a transaction, and which notes are stored. */
    async assertKept (t, pool, ids) {
      await until(() => pool.idleCount === pool.totalCount)
      const open = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'app' AND xact_start IS NOT NULL"
      // A connection that the pool has closed may take a moment to leave the server's list.
      for (let tries = 0; tries < 100 && (await observe(open)).length > 0; tries++) {
        await observe('SELECT pg_sleep(0.02)')
      }
      t.strictSame(await observe(open), [], 'no connection is left in a transaction')
      t.strictSame(await database.listNotes(), ids)
    },

    /** Builds an app on plain pg. `route(work)` serves `work` at /work, and /notes/:id stores a note. */
    async createApp (t, { adapter, pool: poolSettings, wrapHook = (hook) => hook, ...options } = {}) {
      await observe('TRUNCATE notes')
      const pool = database.createPool(t, poolSettings)
      const app = await createApp(t, { transaction: wrapHook(postgresTransaction(pool, adapter)), ...options })
      const insert = (id, client = pool) => client.query('INSERT INTO notes VALUES ($1)', [id])
      const route = (work, url = '/work') => app.post(url, ATOMIC, async (...args) => ({ value: await work(...args) }))
      route(async (request) => { await insert(request.params.id) }, '/notes/:id')
      route((_request, reply) => { reply.code(409) }, '/conflict')
      return { app, pool, insert, route }
    }
  }
  return database
}
