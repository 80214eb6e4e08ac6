// This is the server under test. It reports its memory whenever the primary process sends a message.

import Fastify from 'fastify'
import batchPlugin from '../../dist/index.js'
import { LIMITS, QUICK_FAULTS, SLOW_FAULTS } from './faults.mjs'

// Jobs expire before the heap is measured, so that a record which outlives its `ttl` shows as growth.
const jobs = { owner: (request) => request.headers.authorization, keys: true, ttl: LIMITS.timeout }

const app = Fastify({ trustProxy: true })
for (const dispatch of ['inject', 'direct']) {
  await app.register(batchPlugin, { url: `/${dispatch}`, dispatch, jobs, ...LIMITS })
  await app.register(batchPlugin, { url: `/${dispatch}-large`, dispatch, timeout: LIMITS.timeout })
}

let echoCount = 0
app.all('/echo/:token', async ({ params, headers, ip, batch, body }, reply) => {
  if (body?.setCookie) reply.header('set-cookie', `last=${params.token}; Path=/`)
  const echo = { token: params.token, name: batch.name, ip, user: headers.authorization, cookie: headers.cookie }
  // The serial number tells a replayed result from a call that ran again.
  return { ...echo, serial: echoCount++ }
})
app.get('/list/:token', async ({ params: { token } }) => [
  { id: `${token}-a`, parent: `${token}-parent-a` },
  { id: `${token}-b`, parent: null },
  { id: `${token}-c`, parent: `${token}-parent-c` }
])
app.get('/large', async () => ({ text: 'x'.repeat(300_000) }))
for (const [name, { handler }] of Object.entries({ ...QUICK_FAULTS, ...SLOW_FAULTS })) app.get(`/${name}`, handler)

process.on('message', () => {
  globalThis.gc()
  const { heapUsed, rss } = process.memoryUsage()
  process.send({ heapUsed, rss, peakRss: process.resourceUsage().maxRSS * 1024, echoCount })
})
await app.listen({ host: '127.0.0.1', port: 0 })
