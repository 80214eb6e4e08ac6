// This benchmark measures what a key costs on the memory store. The pipeline sends a batch of three chained writes
// without a key, with a key, and as a job. The kinds take turns in short rounds on one server process, so that noise
// hits them alike, and each ratio is the median of those within a round.
//
// Usage: npm run bench:keys -- [rounds]

import { fork } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createPipeline } from '../../dist/pipeline/index.mjs'
import { median } from '../report.mjs'

const ROUNDS = Number(process.argv[2] ?? 11)
const WARM_UP_ROUNDS = 3
const BATCHES_PER_ROUND = 1000
const CONCURRENCY = 10
const WRITES_PER_BATCH = 3
const MAX_CPU_RATIO = 2

function writeChain (api) {
  const order = api.post('/items', { body: { kind: 'order' } })
  const line = api.post('/items', { body: { kind: 'line', orderId: order.body.id } })
  return { order, line, payment: api.post('/items', { body: { kind: 'payment', lineId: line.body.id } }) }
}

/** Returns a function for each kind of batch, which sends one. */
function createSenders (url) {
  const headers = { 'x-user': 'ann' }
  const run = createPipeline({ url, headers })
  const runWithKey = createPipeline({ url, headers: () => ({ ...headers, 'idempotency-key': randomUUID() }) })
  return {
    'no key': () => run(writeChain),
    'Idempotency-Key': () => runWithKey(writeChain),
    'job: true': () => run(writeChain, { job: true })
  }
}

async function readCounters (server) {
  server.send('read')
  const [counters] = await once(server, 'message')
  return counters
}

async function measureRound (server, sendBatch) {
  const before = await readCounters(server)
  await Promise.all(Array.from({ length: CONCURRENCY }, async () => {
    for (let count = 0; count < BATCHES_PER_ROUND / CONCURRENCY; count++) {
      const { payment } = await sendBatch()
      if (payment.status !== 201) throw new Error(`A write was answered ${payment.status}`)
    }
  }))
  const after = await readCounters(server)
  const perBatch = (name) => (after[name] - before[name]) / BATCHES_PER_ROUND
  if (perBatch('writes') !== WRITES_PER_BATCH) throw new Error(`A batch ran ${perBatch('writes')} writes`)
  return { cpu: perBatch('cpuMicroseconds'), roundTrips: perBatch('requests') }
}

async function measureDispatcher (dispatch) {
  const server = fork(new URL('server.mjs', import.meta.url), [dispatch])
  const [origin] = await once(server, 'message')
  const senders = createSenders(`${origin}/batch`)
  const rounds = []
  for (let count = -WARM_UP_ROUNDS; count < ROUNDS; count++) {
    const round = {}
    for (const [kind, sendBatch] of Object.entries(senders)) round[kind] = await measureRound(server, sendBatch)
    if (count >= 0) rounds.push(round)
  }
  server.disconnect()

  return Object.keys(senders).map((kind) => ({
    dispatch,
    batch: kind,
    'round trips': Math.max(...rounds.map((round) => round[kind].roundTrips)),
    'server CPU (µs)': Math.round(median(rounds.map((round) => round[kind].cpu))),
    ratio: Number(median(rounds.map((round) => round[kind].cpu / round['no key'].cpu)).toFixed(2))
  }))
}

const rows = [...await measureDispatcher('inject'), ...await measureDispatcher('direct')]
console.table(rows)
const isMet = rows.every((row) => row['round trips'] === 1 && row.ratio <= MAX_CPU_RATIO)
console.log(`The target of one round trip and at most ${MAX_CPU_RATIO} times the CPU is ${isMet ? 'met' : 'missed'}.`)
