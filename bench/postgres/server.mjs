// One contender: an app whose plain route makes one query. It reports its port, and its CPU time when asked.

import Fastify from 'fastify'
import pg from 'pg'
import batchPlugin from '../../dist/index.js'

const { isAdapted, connection } = JSON.parse(process.argv[2])
const pool = new pg.Pool({ ...connection, max: 10 })
const adapter = isAdapted ? await import('../../dist/integrations/postgres/index.js') : undefined
const transaction = adapter?.postgresTransaction(pool)

const app = Fastify()
await app.register(batchPlugin, { transaction })
app.addHook('onRequest', async (request, reply) => {
  if (request.headers.authorization === 'nobody') reply.code(401).send()
})
app.get('/users/:id', { config: { batchAtomic: true } }, async ({ params }) => {
  const { rows } = await pool.query('SELECT id, name FROM users WHERE id = $1', [params.id])
  return rows[0]
})
await app.listen({ host: '127.0.0.1', port: 0 })

// Node tracks async contexts only from the first group on, and that is the state to measure.
const batch = await app.inject({ method: 'POST', url: '/batch', body: { user: { url: '/users/1', group: 'g' } } })
if (batch.json().user.status !== 200) throw new Error(`The group failed: ${batch.body}`)

process.on('message', () => process.send(process.cpuUsage()))
process.on('disconnect', () => process.exit())
process.send(app.server.address().port)
