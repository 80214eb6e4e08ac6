// Each library as an existing app uses it, through its models or query builders. Nothing here knows of batches.

import { execFileSync } from 'node:child_process'
import { createRequire } from 'node:module'
import fastifyPostgres from '@fastify/postgres'
import { PrismaPg } from '@prisma/adapter-pg'
import { eq } from 'drizzle-orm'
import { drizzle } from 'drizzle-orm/node-postgres'
import { integer, pgTable } from 'drizzle-orm/pg-core'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import { DataSource, EntitySchema } from 'typeorm'
import { findRecipes, runRecipe } from '../docs/pages.mjs'
import { prismaExtension } from '../groups/exports.mjs'

const require = createRequire(import.meta.url)

/** Generates the client of prisma/schema.prisma, without any request to the network. */
function generatePrismaClient () {
  // Only migrations need the schema engine. Naming any existing file for it keeps Prisma from downloading it.
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath }
  const args = [require.resolve('prisma/build/index.js'), 'generate', '--no-hints']
  execFileSync(process.execPath, args, { cwd: import.meta.dirname, env, stdio: 'pipe' })
  return require('./node_modules/.generated-prisma').PrismaClient
}

const PrismaClient = generatePrismaClient()

export function createPrisma (pool) {
  const [recipe] = findRecipes('docs/groups.md', 'Prisma')
  return runRecipe(recipe, { PrismaClient, PrismaPg, prismaExtension, pool }, '{ prisma }')
}

function createPool (app, settings) {
  const pool = new pg.Pool(settings)
  app.addHook('onClose', () => pool.end())
  return pool
}

/**
 * Each entry returns the library's `pool`, its root object `db`, and these functions:
 * - `insert(db, id)` stores a note, and `has(db, id)` looks one up. `db` may also be a transaction.
 * - `transact(work, isSerializable)` calls `work` with a transaction.
 */
export const LIBRARIES = {
  async '@fastify/postgres' (app, settings) {
    await app.register(fastifyPostgres, { ...settings })
    return {
      pool: app.pg.pool,
      db: app.pg,
      insert: (db, id) => db.query('INSERT INTO notes VALUES ($1)', [id]),
      has: async (db, id) => (await db.query('SELECT 1 FROM notes WHERE id = $1', [id])).rowCount === 1,
      transact: (work, isSerializable) => app.pg.transact(async (client) => {
        if (isSerializable) await client.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE')
        return work(client)
      })
    }
  },

  Kysely (app, settings) {
    const pool = createPool(app, settings)
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) })
    return {
      pool,
      db,
      insert: (db, id) => db.insertInto('notes').values({ id }).execute(),
      has: async (db, id) => (await db.selectFrom('notes').selectAll().where('id', '=', id).execute()).length === 1,
      transact: (work, isSerializable) =>
        (isSerializable ? db.transaction().setIsolationLevel('serializable') : db.transaction()).execute(work)
    }
  },

  Drizzle (app, settings) {
    const pool = createPool(app, settings)
    const db = drizzle(pool)
    const notes = pgTable('notes', { id: integer('id').primaryKey() })
    return {
      pool,
      db,
      insert: (db, id) => db.insert(notes).values({ id }),
      has: async (db, id) => (await db.select().from(notes).where(eq(notes.id, id))).length === 1,
      transact: (work, isSerializable) =>
        db.transaction(work, isSerializable ? { isolationLevel: 'serializable' } : undefined)
    }
  },

  async TypeORM (app, { user, max, application_name: applicationName, ...address }) {
    const Note = new EntitySchema({ name: 'Note', tableName: 'notes', columns: { id: { type: 'int', primary: true } } })
    const settings = { ...address, type: 'postgres', username: user, poolSize: max, applicationName, entities: [Note] }
    const dataSource = await new DataSource(settings).initialize()
    app.addHook('onClose', () => dataSource.destroy())
    return {
      pool: dataSource.driver.master,
      db: dataSource.manager,
      // `save` has a transaction of its own and skips a row that exists, so note 1 is inserted, and can be a duplicate.
      insert: (db, id) => id === 1 ? db.getRepository(Note).insert({ id }) : db.getRepository(Note).save({ id }),
      has: (db, id) => db.getRepository(Note).existsBy({ id }),
      transact: (work, isSerializable) =>
        isSerializable ? dataSource.transaction('SERIALIZABLE', work) : dataSource.transaction(work)
    }
  },

  async Prisma (app, settings) {
    const pool = createPool(app, settings)
    const { prisma } = await createPrisma(pool)
    return {
      pool,
      db: prisma,
      insert: (db, id) => db.note.create({ data: { id } }),
      has: async (db, id) => await db.note.findUnique({ where: { id } }) !== null,
      transact: (work, isSerializable) =>
        prisma.$transaction(work, isSerializable ? { isolationLevel: 'Serializable' } : undefined)
    }
  }
}
