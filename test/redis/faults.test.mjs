// The pipeline sends chained writes as jobs, through a proxy to two servers, while the network, the servers and Redis
// fail. The handlers count their runs in a file. The seed fixes the sequence of faults, but not their exact timing.

import '../helpers/loopback-only.mjs'
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { until } from '../helpers/app.mjs'
import { SEED } from '../helpers/property.mjs'
import { CLIENTS, HOST } from './clients.mjs'
import { startRedis, startServer } from './processes.mjs'

const CONCURRENCY = 40
const LEASE_MS = 6000
/** This is longer than the plugin waits for a store, and shorter than the lease. */
const PAUSE_MS = 3500
const WRITES = ['a', 'b', 'c']

/** Returns a function that draws from the choices in a seeded order. */
function createPicker (choices) {
  const picks = fc.sample(fc.constantFrom(...choices), { seed: SEED, numRuns: 10_000, unbiased: true })
  let count = 0
  return () => picks[count++ % picks.length]
}

const increment = (counts, name) => { counts[name] = (counts[name] ?? 0) + 1 }

/** Starts a proxy that takes turns between the servers, whether they are up or not. Resolves to its origin. */
async function startProxy (t, servers, pickFault, counts) {
  let turn = 0
  const proxy = createServer(async (incoming, outgoing) => {
    const fault = pickFault()
    increment(counts, fault)
    if (fault === 'drop request') return outgoing.destroy()
    const server = servers[turn++ % servers.length]
    server.openRequests++
    try {
      const { method, url: path, headers } = incoming
      const upstream = request({ host: HOST, port: server.port, method, path, headers })
      const [response] = await once(incoming.pipe(upstream).on('error', () => {}), 'response')
      const body = await buffer(response)
      if (fault === 'drop response') outgoing.destroy()
      else if (fault === '502 after forwarding') outgoing.writeHead(502).end()
      else outgoing.writeHead(response.statusCode, response.headers).end(body)
    } catch {
      outgoing.writeHead(502).end()
    }
    server.openRequests--
  })
  await once(proxy.listen(0, HOST), 'listening')
  t.teardown(() => proxy.close().closeAllConnections())
  return `http://${HOST}:${proxy.address().port}`
}

function writeChain (api, batch) {
  const write = (name, body) => api.post(`/work/${batch}-${name}`, { query: { ms: 100 }, body: { earlier: body } })
  const a = write('a', null)
  const b = write('b', a.body)
  return { a, b, c: write('c', b.body) }
}

/** Sends batches until `minBatches` are sent and each of the other faults has struck `rounds` times. */
async function runWithFaults (t, { minBatches, rounds, networkFaults, otherFaults }) {
  const redis = await startRedis(t)
  const start = async (index) =>
    ({ ...await startServer(t, redis, { client: CLIENTS[index], jobs: { lease: LEASE_MS } }), openRequests: 0 })
  const servers = await Promise.all([start(0), start(1)])
  const counts = {}
  const origin = await startProxy(t, servers, createPicker(networkFaults), counts)
  const run = createPipeline({ url: `${origin}/batch`, headers: { 'x-user': 'ann' } })

  const pickServer = createPicker([0, 1])
  async function replaceServer (signal) {
    const index = pickServer()
    await until(() => servers[index].openRequests >= CONCURRENCY / 8)
    await servers[index].stop(signal)
    servers[index] = await start(index)
  }
  const strike = {
    restart: () => replaceServer('SIGTERM'),
    kill: () => replaceServer('SIGKILL'),
    'reset Redis': () => redis.command('CLIENT', 'KILL', 'TYPE', 'normal'),
    'pause Redis': () => redis.command('CLIENT', 'PAUSE', PAUSE_MS, 'ALL').then(() => sleep(PAUSE_MS))
  }
  const allFaults = Array(rounds).fill(otherFaults).flat()
  const [schedule] = fc.sample(fc.shuffledSubarray(allFaults, { minLength: allFaults.length }), { seed: SEED })
  const outcomes = []
  let sent = 0

  async function strikeAll () {
    while (schedule.length > 0) {
      // Each fault waits for a new wave of batches, so that it meets jobs in every stage.
      const due = sent + 2 * CONCURRENCY
      await until(() => sent >= due)
      await strike[schedule[0]]()
      increment(counts, schedule.shift())
    }
  }
  async function sendBatches () {
    while (sent < minBatches || schedule.length > 0) {
      const batch = sent++
      const job = batch % 2 === 0 || { key: `key ${batch}` }
      outcomes[batch] = await run((api) => writeChain(api, batch), { job }).catch((error) => ({ error }))
    }
  }
  await Promise.all([strikeAll(), ...Array.from({ length: CONCURRENCY }, sendBatches)])
  // A job that the client has given up on may still be running, and must be counted too.
  await Promise.all(servers.map((server) => server.stop('SIGTERM')))

  const runs = {}
  for (const event of redis.events()) increment(runs, event)
  const writes = outcomes.flatMap((outcome, batch) => WRITES.map((name) => ({
    name: `${batch}-${name}`,
    told: outcome.error === undefined ? outcome[name].status : outcome.error.outcome,
    runs: runs[`ran ${batch}-${name}`] ?? 0,
    error: outcome.error?.message
  })))
  for (const { told, runs } of writes) increment(counts, `told ${told}, ran ${runs}`)
  t.comment(`${outcomes.length} batches: ${JSON.stringify(counts)}`)
  return { writes, counts }
}

t.test('under every fault, no write runs twice and the client is never told anything untrue', async (t) => {
  const networkFaults = ['drop request', 'drop response', '502 after forwarding']
  const otherFaults = ['restart', 'kill', 'reset Redis', 'pause Redis']
  const POSSIBLE_RUNS = { 200: [1], 424: [0], 503: [0], 'not-run': [0], 504: [0, 1], unknown: [0, 1] }

  const { writes, counts } = await runWithFaults(t, {
    minBatches: 1000,
    rounds: 3,
    networkFaults: [...networkFaults, ...Array(12).fill('none')],
    otherFaults
  })

  t.strictSame(writes.filter(({ told, runs }) => !POSSIBLE_RUNS[told]?.includes(runs)), [])
  t.ok([...networkFaults, ...otherFaults].every((fault) => counts[fault] >= 3), 'every fault has struck')
  t.ok(writes.some(({ told }) => told === 504), 'a kill has hit a running write')
  t.ok(counts['told 200, ran 1'] > 0.8 * writes.length, 'most writes have still succeeded')
})

t.test('under graceful restarts and resets alone, every batch finishes whole', async (t) => {
  const { writes } = await runWithFaults(t, {
    minBatches: 1000,
    rounds: 5,
    networkFaults: ['none'],
    otherFaults: ['restart', 'reset Redis']
  })

  t.strictSame(writes.filter(({ told, runs }) => told !== 200 || runs !== 1), [])
})
