import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePort, startService } from '../helpers/service.mjs'

/** A Redis server on a loopback port, which keeps its data over `stop` and `start`. */
export async function startRedis (t) {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-batch-redis-'))
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--dir', folder, '--save', '', '--appendonly', 'yes']
  const redis = {
    port,
    journal: join(folder, 'journal'),
    async start () { redis.stop = await startService('redis-server', args, 'Ready to accept connections') },
    /** What the handlers of all servers have noted. */
    events: () => readFileSync(redis.journal, 'utf8').split('\n').slice(0, -1)
  }
  writeFileSync(redis.journal, '')
  await redis.start()
  t.teardown(async () => {
    await redis.stop('SIGKILL')
    rmSync(folder, { recursive: true })
  })
  return redis
}

/** A process that runs worker.mjs, and a client for it. */
export async function startServer (t, { port: redisPort, journal }, settings) {
  const port = await freePort()
  const args = [join(import.meta.dirname, 'worker.mjs'), JSON.stringify({ port, redisPort, journal, ...settings })]
  const stop = await startService(process.execPath, args, 'listening')
  t.teardown(() => stop('SIGKILL'))

  async function send (method, url, headers, batch) {
    const init = { method, headers: { 'x-user': 'ann', 'content-type': 'application/json', ...headers } }
    const response = await fetch(`http://127.0.0.1:${port}${url}`, { ...init, body: JSON.stringify(batch) })
    return { status: response.status, headers: Object.fromEntries(response.headers), body: await response.json() }
  }
  return {
    stop,
    send,
    start: (batch, key, headers) =>
      send('POST', '/batch', { prefer: 'respond-async', 'idempotency-key': key, ...headers }, batch),
    async waitForResults (url) {
      for (;;) {
        const { status, body } = await send('GET', url)
        if (status !== 202 && status !== 503) return body
        await sleep(20)
      }
    }
  }
}
