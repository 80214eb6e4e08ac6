// One server. Its handlers note what they do in a file. With `killAt` it dies at that step: the steps are before and
// after each write to the store, each handler and each commit.

import '../helpers/loopback-only.mjs'
import { appendFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { redisStore } from 'fastify-batch/redis'
import Redis from 'ioredis'

const { port, redisPort, journal, lease, dispatch, killAt } = JSON.parse(process.argv[2])
const note = (events) => appendFileSync(journal, events.map((event) => `${event}\n`).join(''))

let steps = 0
function step () {
  if (++steps === killAt) process.kill(process.pid, 'SIGKILL')
}

async function betweenSteps (work) {
  step()
  const result = await work()
  step()
  return result
}

const redis = new Redis({ host: '127.0.0.1', port: redisPort, retryStrategy: () => 20 }).on('error', () => {})
const store = redisStore(redis)
const app = Fastify({ forceCloseConnections: true }).addHook('onClose', async () => redis.disconnect())
await app.register(batchPlugin, {
  dispatch,
  concurrency: 2,
  jobs: {
    owner: ({ headers }) => headers['x-user'],
    store: { ...store, write: (...args) => betweenSteps(() => store.write(...args)) },
    lease
  },
  async transaction (run) {
    const writes = []
    await run(writes)
    await betweenSteps(() => note(writes))
  }
})

app.post('/work/:name', { config: { batchAtomic: true } }, ({ params: { name }, query, batch }, reply) =>
  betweenSteps(async () => {
    note([`ran ${name}`])
    batch.transaction?.push(`committed ${name}`)
    await sleep(Number(query.ms ?? 1))
    reply.header('set-cookie', 'session=secret-session')
    return [0, 1, 2].map((index) => `${name}.${index}`)
  })
)

process.on('SIGTERM', () => app.close().then(() => process.exit()))
await redis.ping()
await app.listen({ host: '127.0.0.1', port })
console.log('listening')
