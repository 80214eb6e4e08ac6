import Fastify from 'fastify'
import batchPlugin from '../../dist/index.js'
import { LIMITS, QUICK_FAULTS, SLOW_FAULTS } from './faults.mjs'

const app = Fastify({ trustProxy: true })
for (const dispatch of ['inject', 'direct']) {
  await app.register(batchPlugin, { url: `/${dispatch}`, dispatch, ...LIMITS })
}

for (const dispatch of ['inject', 'direct']) {
  await app.register(batchPlugin, { url: `/${dispatch}-large`, dispatch, timeout: LIMITS.timeout })
}
app.get('/large', async () => ({ text: 'x'.repeat(300_000) }))

let served = 0
app.all('/echo/:token', async ({ params, headers, ip, batch, body }, reply) => {
  served++
  if (body?.setCookie) reply.header('set-cookie', `last=${params.token}; Path=/`)
  return { token: params.token, name: batch.name, ip, user: headers.authorization, cookie: headers.cookie }
})
for (const [name, [, handler]] of Object.entries({ ...QUICK_FAULTS, ...SLOW_FAULTS })) app.get(`/${name}`, handler)

process.on('message', () => {
  globalThis.gc()
  const { heapUsed: heap, rss } = process.memoryUsage()
  process.send({ heap, served, rss, peakRss: process.resourceUsage().maxRSS * 1024 })
})
await app.listen({ host: '127.0.0.1', port: 0 })
