// Prints the soak table of docs/security.md, and fails on a crash, a wrong result or a heap that has grown.

import cluster from 'node:cluster'
import { once } from 'node:events'
import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { CALLS_PER_BATCH, checkBatch, hangUp, openLarge, stall } from './batches.mjs'
import { LIMITS } from './faults.mjs'

const CALLS = 1_000_000
const WARM_UP_CALLS = 200_000
const CONNECTIONS = 32
const BATCHES_PER_HANG_UP = 51
const BATCHES_PER_STALL = 499
const STALLED_AT_ONCE = 40
const MOST_RISE_MIB = 800
const MOST_GROWTH = 0.1
const LONGEST_RUN_MS = 20 * 60_000

cluster.setupPrimary({
  exec: fileURLToPath(new URL('worker.mjs', import.meta.url)),
  execArgv: ['--max-old-space-size=256', '--expose-gc']
})
cluster.on('exit', (worker, code, signal) => {
  if (!worker.exitedAfterDisconnect) throw new Error(`A worker crashed with ${signal ?? `code ${code}`}`)
})
setTimeout(() => { throw new Error('The soak did not end in time') }, LONGEST_RUN_MS).unref()

async function weigh (worker) {
  worker.send('weigh')
  return (await once(worker, 'message'))[0]
}

/** Forty callers at once who never read, against a worker with Node's default heap. */
async function overload (dispatch) {
  cluster.setupPrimary({ execArgv: ['--expose-gc'] })
  const worker = cluster.fork()
  const [{ port }] = await once(worker, 'listening')
  const number = dispatch === 'inject' ? 2 : 3
  const before = await weigh(worker)
  const responses = await Promise.all(Array.from({ length: STALLED_AT_ONCE }, () => openLarge(port, number, false)))
  const small = await (await fetch(`http://127.0.0.1:${port}/${dispatch}-large?a=/echo/1`)).json()
  const rise = ((await weigh(worker)).peakRss - before.rss) / 2 ** 20
  for (const response of responses) response.destroy()
  await new Promise((resolve) => cluster.disconnect(resolve))

  const met = rise < MOST_RISE_MIB && small.a.status === 200
  if (!met) process.exitCode = 1
  console.log(`${dispatch}: ${STALLED_AT_ONCE} stalled callers raise peak resident memory by ${rise.toFixed(0)} MiB, ` +
    `and a small batch's call gets ${small.a.status}.${met ? '' : ' MISSED'}`)
}

async function soak (workerCount) {
  const workers = Array.from({ length: workerCount }, () => cluster.fork())
  const [[{ port }]] = await Promise.all(workers.map((worker) => once(worker, 'listening')))
  let sent = 0

  async function sendAndWeigh (calls) {
    const agent = new Agent({ keepAlive: true })
    const last = sent + calls / CALLS_PER_BATCH
    await Promise.all(Array.from({ length: CONNECTIONS }, async () => {
      while (sent < last) {
        const number = sent++
        await checkBatch(agent, port, number)
        if (number % BATCHES_PER_HANG_UP === 0) await hangUp(port, number)
        if (number % BATCHES_PER_STALL === 0) await stall(port, number)
      }
    }))
    agent.destroy()
    // The handlers that answer late still hold their requests.
    await sleep(LIMITS.timeout * 2.5)
    return Promise.all(workers.map(weigh))
  }

  const warm = await sendAndWeigh(WARM_UP_CALLS)
  const end = await sendAndWeigh(CALLS)
  await new Promise((resolve) => cluster.disconnect(resolve))

  const mebibytes = ({ heap }) => `${(heap / 2 ** 20).toFixed(1)} MiB`
  const served = end.reduce((sum, worker) => sum + worker.served, 0)
  end.forEach((worker, index) => {
    const growth = worker.heap / warm[index].heap - 1
    if (Math.abs(growth) > MOST_GROWTH) process.exitCode = 1
    const share = `${Math.round(worker.served / served * 100)}%`
    console.log(
      `| ${index + 1} of ${workerCount} | ${share} | ` +
      `${mebibytes(warm[index])} | ${mebibytes(worker)} | ${(growth * 100).toFixed(1)}% |`
    )
  })
}

console.log(
  '| worker | share of calls | heap after warm-up | heap at the end | growth |\n| --- | --- | --- | --- | --- |'
)
await soak(1)
await soak(2)
console.log(`\nEach run: ${CALLS} calls after ${WARM_UP_CALLS} to warm up. No crash, and no wrong result.`)
if (process.exitCode) console.log(`MISSED: a heap moved by more than ${MOST_GROWTH * 100}%.`)
await overload('inject')
await overload('direct')
