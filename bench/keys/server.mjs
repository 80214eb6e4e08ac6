// This is the server of the benchmark. It answers each message from its parent with the CPU time that it has used and
// with the number of requests and writes that it has served.

import Fastify from 'fastify'
import batchPlugin from '../../dist/index.js'

const counts = { requests: 0, writes: 0 }
const app = Fastify()
await app.register(batchPlugin, {
  dispatch: process.argv[2],
  jobs: { owner: ({ headers }) => headers['x-user'], keys: true }
})
app.post('/items', async ({ body }, reply) => reply.code(201).send({ id: ++counts.writes, ...body }))
app.server.on('request', () => counts.requests++)

process.on('message', () => {
  const { user, system } = process.cpuUsage()
  process.send({ ...counts, cpuMicroseconds: user + system })
})
process.on('disconnect', () => process.exit())
process.send(await app.listen({ host: '127.0.0.1', port: 0 }))
