// The set-ups of docs/groups.md, run as they are written.

import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks'
import postgres from '@fastify/postgres'
import { drizzle } from 'drizzle-orm/node-postgres'
import Fastify from 'fastify'
import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import { recipesOf, runRecipe } from '../docs/pages.mjs'
import { pluginWith } from '../helpers/app.mjs'

function ownPool (fastify, settings) {
  const pool = new pg.Pool(settings).on('connect', (client) => client.on('error', () => {}))
  fastify.addHook('onClose', () => pool.end())
  return pool
}

/** By the heading of its recipe. Each gives its pool, the names that the recipe uses, and a way to send SQL. */
export const LIBRARIES = {
  async '@fastify/postgres' (fastify, settings) {
    await fastify.register(postgres, settings)
    return { pool: fastify.pg.pool, names: { AsyncResource }, send: (database, text) => database.query(text) }
  },
  Kysely (fastify, settings) {
    const pool = ownPool(fastify, settings)
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) })
    return { pool, names: { db, sql }, send: (database, text) => sql.raw(text).execute(database) }
  },
  'Drizzle, with an AsyncLocalStorage' (fastify, settings) {
    const pool = ownPool(fastify, settings)
    return { pool, names: { db: drizzle(pool), AsyncLocalStorage }, send: (database, text) => database.execute(text) }
  }
}

/** An app on a pool of 10. `query(request, text)` goes wherever the recipe's `databaseOf` says. */
export async function createDatabaseApp (t, library, connection, options) {
  const fastify = Fastify({ forceCloseConnections: true })
  t.teardown(() => fastify.close())
  const { pool, names, send } = await LIBRARIES[library](fastify, { ...connection, max: 10, application_name: 'app' })
  pool.on('error', () => {})
  const [recipe] = recipesOf('docs/groups.md', library)
  const databaseOf = await runRecipe(recipe, { fastify, batchPlugin: pluginWith(options), ...names }, 'databaseOf')
  return { app: fastify, pool, query: (request, text) => send(databaseOf(request), text) }
}

/** A second connection, outside the pool. Gives a function from SQL to rows. */
export async function connectObserver (t, connection) {
  const client = new pg.Client(connection).on('error', () => {})
  await client.connect()
  t.teardown(() => client.end())
  return async (text) => (await client.query(text)).rows
}
