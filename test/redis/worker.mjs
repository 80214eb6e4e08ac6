// This program is one server. Its handlers note what they do in a journal, which is a file outside the job store. With
// `killAt` it kills itself at that step. The steps are before and after each write to the store, handler and commit.

import '../helpers/loopback-only.mjs'
import { appendFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { redisStore } from 'fastify-batch/redis'
import { connect, disconnect } from './clients.mjs'

const { port, address, client, clientOptions, journal, jobs, dispatch, killAt } = JSON.parse(process.argv[2])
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

const redis = await connect(client, address, clientOptions)
const store = redisStore(redis)
const app = Fastify().addHook('onClose', () => disconnect(redis))
await app.register(batchPlugin, {
  dispatch,
  concurrency: 2,
  jobs: {
    owner: ({ headers }) => headers['x-user'],
    store: { ...store, write: (...args) => betweenSteps(() => store.write(...args)) },
    keys: true,
    ...jobs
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
await app.listen({ host: '127.0.0.1', port })
console.log('listening')
