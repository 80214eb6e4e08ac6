import Fastify from 'fastify'
import batchPlugin, { afterCommit } from 'fastify-batch'
import { outsideGroup, postgresTransaction } from 'fastify-batch/postgres'
import pg from 'pg'

const app = Fastify()
const pool = new pg.Pool()
const transaction = postgresTransaction(pool, { isolation: 'serializable', retries: 3 })

await app.register(batchPlugin, { transaction, maxGroups: 3 })
await app.register(batchPlugin, {
  transaction: (run, request) => transaction((client) => client.query('SELECT 1').then(() => run(client)), request)
})

app.post<{ Body: { name: string } }>('/logins', { config: { batchAtomic: true } }, async (request) => {
  afterCommit(request, async () => request.body.name)
  const { rows } = await outsideGroup(() => pool.query<{ id: number }>('SELECT 1 AS id'))
  return rows[0].id satisfies number
})

// @ts-expect-error PostgreSQL has no such level.
postgresTransaction(pool, { isolation: 'snapshot' })
// @ts-expect-error A client is no pool.
postgresTransaction(new pg.Client())
