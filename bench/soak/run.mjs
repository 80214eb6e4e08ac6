// Prints the soak table of docs/performance.md, and fails on a crash, a wrong result or a heap that has grown.
// Option: --calls N sets the length of each run. The warm-up is a fifth of that.

import cluster from 'node:cluster'
import { once } from 'node:events'
import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { hangUp, requestLargeBatch, stall } from './bad-clients.mjs'
import { CALLS_PER_BATCH, checkBatch } from './batches.mjs'
import { LIMITS } from './faults.mjs'

const { values: options } = parseArgs({ options: { calls: { type: 'string', default: '1000000' } } })
if (!/^[1-9]\d*$/.test(options.calls)) throw new Error(`--calls must be a positive integer, and is ${options.calls}`)

const CALLS = Number(options.calls)
const WARM_UP_CALLS = Math.ceil(CALLS / 5)
const CONNECTIONS = 32
const BATCHES_PER_HANG_UP = 51
const BATCHES_PER_STALL = 499
const STALLED_CLIENTS = 40
const MAX_RSS_RISE_MIB = 800
const MAX_HEAP_CHANGE = 0.1
const TIME_LIMIT_MS = 30 * 60_000 * Math.max(1, CALLS / 1_000_000)
/** By then, the handlers that answer late have ended, and the memory store has swept out the expired jobs. */
const SETTLE_MS = 60_000 + LIMITS.timeout * 2.5
const MIB = 2 ** 20

cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.mjs', import.meta.url)) })
cluster.on('exit', (worker, code, signal) => {
  if (!worker.exitedAfterDisconnect) throw new Error(`A worker crashed with ${signal ?? `code ${code}`}`)
})
setTimeout(() => { throw new Error('The soak did not end in time') }, TIME_LIMIT_MS).unref()

async function startWorkers (count, nodeFlags = []) {
  cluster.setupPrimary({ execArgv: ['--expose-gc', ...nodeFlags] })
  const workers = Array.from({ length: count }, () => cluster.fork())
  const [[{ port }]] = await Promise.all(workers.map((worker) => once(worker, 'listening')))
  return { workers, port }
}

const stopWorkers = () => new Promise((resolve) => cluster.disconnect(resolve))

async function measureMemory (worker) {
  worker.send('measure')
  const [memory] = await once(worker, 'message')
  return memory
}

function reportMiss (message) {
  console.log(`MISSED: ${message}`)
  process.exitCode = 1
}

/** Warms up the workers, sends the calls, and prints a row for each worker. Returns the largest change of a heap. */
async function soak (workerCount) {
  const { workers, port } = await startWorkers(workerCount, ['--max-old-space-size=256'])
  let nextNumber = 0

  async function sendAndMeasure (calls) {
    const agent = new Agent({ keepAlive: true })
    const endNumber = nextNumber + calls / CALLS_PER_BATCH
    await Promise.all(Array.from({ length: CONNECTIONS }, async () => {
      while (nextNumber < endNumber) {
        const number = nextNumber++
        await checkBatch(agent, port, number)
        if (number % BATCHES_PER_HANG_UP === 0) await hangUp(port, number)
        if (number % BATCHES_PER_STALL === 0) await stall(port, number)
      }
    }))
    agent.destroy()
    await sleep(SETTLE_MS)
    return Promise.all(workers.map(measureMemory))
  }

  const afterWarmUp = await sendAndMeasure(WARM_UP_CALLS)
  const atEnd = await sendAndMeasure(CALLS)
  await stopWorkers()

  const formatHeap = ({ heapUsed }) => `${(heapUsed / MIB).toFixed(1)} MiB`
  const totalEchoes = atEnd.reduce((sum, { echoCount }) => sum + echoCount, 0)
  let largestChange = 0
  for (const [index, memory] of atEnd.entries()) {
    const growth = memory.heapUsed / afterWarmUp[index].heapUsed - 1
    largestChange = Math.max(largestChange, Math.abs(growth))
    const cells = [
      `${index + 1} of ${workerCount}`,
      `${Math.round(memory.echoCount / totalEchoes * 100)}%`,
      formatHeap(afterWarmUp[index]),
      formatHeap(memory),
      `${(growth * 100).toFixed(1)}%`
    ]
    console.log(`| ${cells.join(' | ')} |`)
  }
  return largestChange
}

/** Measures what many clients that never read cost a worker which has Node's default heap limit. */
async function overload (dispatch) {
  const { workers: [worker], port } = await startWorkers(1)
  const before = await measureMemory(worker)
  const stalled = await Promise.all(Array.from({ length: STALLED_CLIENTS }, () => requestLargeBatch(port, dispatch)))
  const smallBatch = await fetch(`http://127.0.0.1:${port}/${dispatch}-large?small=/echo/1`)
  const { small } = await smallBatch.json()
  const after = await measureMemory(worker)
  for (const response of stalled) response.destroy()
  await stopWorkers()

  const rise = (after.peakRss - before.rss) / MIB
  console.log(`${dispatch}: ${STALLED_CLIENTS} stalled callers raise peak resident memory by ${rise.toFixed(0)} MiB, ` +
    `and a small batch's call gets ${small.status}.`)
  if (rise >= MAX_RSS_RISE_MIB || small.status !== 200) reportMiss(`under ${MAX_RSS_RISE_MIB} MiB, and a 200.`)
}

console.log('| worker | share of calls | heap after warm-up | heap at the end | growth |')
console.log('| --- | --- | --- | --- | --- |')
const heapChange = Math.max(await soak(1), await soak(2))
console.log(`\nEach run: ${CALLS} calls after ${WARM_UP_CALLS} to warm up. No crash, and no wrong result.`)
if (heapChange > MAX_HEAP_CHANGE) reportMiss(`a heap moved by more than ${MAX_HEAP_CHANGE * 100}%.`)
await overload('inject')
await overload('direct')
