// Compares the server's CPU time for a plain request that queries through an adapted pool and through an untouched one.
// Each contender has its own process, because Node's tracking of async contexts slows a whole process. The contenders
// take short turns, so that a change in the machine's speed meets both. `ROUNDS` sets the number of turns.

import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Agent, get } from 'node:http'
import { text } from 'node:stream/consumers'
import pg from 'pg'
import { startPostgres } from '../../test/postgres/server.mjs'
import { median } from '../report.mjs'

const TARGET_RATIO = 1.1
const ROUNDS = Number(process.env.ROUNDS ?? 40)
const WARM_UP_REQUESTS = 15_000
const REQUESTS_PER_ROUND = 2000
const CALLERS = 10
const USERS = 1000

const agent = new Agent({ keepAlive: true })
const cleanups = [() => agent.destroy()]

async function createUsers (connection) {
  const client = new pg.Client(connection)
  await client.connect()
  await client.query(`
    CREATE TABLE users (id int PRIMARY KEY, name text);
    INSERT INTO users SELECT id, 'User ' || id FROM generate_series(1, ${USERS}) AS id`)
  await client.end()
}

async function startContender (settings) {
  const child = fork(new URL('server.mjs', import.meta.url), [JSON.stringify(settings)])
  cleanups.push(() => child.kill())
  const [port] = await once(child, 'message')
  return { child, port, costs: [] }
}

async function readCpuMicroseconds (child) {
  child.send('usage')
  const [{ user, system }] = await once(child, 'message')
  return user + system
}

async function fetchUser (port, id) {
  const [response] = await once(get({ host: '127.0.0.1', port, path: `/users/${id}`, agent }), 'response')
  const body = await text(response)
  if (JSON.parse(body).id !== id) throw new Error(`A wrong answer for user ${id}: ${body}`)
}

/** Returns the server's CPU time for one request, in microseconds. */
async function measure ({ child, port }, requests) {
  const before = await readCpuMicroseconds(child)
  let sent = 0
  await Promise.all(Array.from({ length: CALLERS }, async () => {
    while (sent < requests) await fetchUser(port, sent++ % USERS + 1)
  }))
  return (await readCpuMicroseconds(child) - before) / requests
}

try {
  const connection = await startPostgres({ teardown: (cleanup) => cleanups.push(cleanup) })
  await createUsers(connection)
  const untouched = await startContender({ connection, isAdapted: false })
  const adapted = await startContender({ connection, isAdapted: true })

  for (const contender of [untouched, adapted]) await measure(contender, WARM_UP_REQUESTS)
  for (let round = 0; round < ROUNDS; round++) {
    for (const contender of round % 2 === 0 ? [untouched, adapted] : [adapted, untouched]) {
      contender.costs.push(await measure(contender, REQUESTS_PER_ROUND))
    }
  }

  const ratio = median(adapted.costs.map((cost, round) => cost / untouched.costs[round]))
  console.log(`Node ${process.version}, medians of ${ROUNDS} rounds of ${REQUESTS_PER_ROUND} requests`)
  console.log(`untouched pool  ${median(untouched.costs).toFixed(1)} µs of CPU a request`)
  console.log(`adapted pool    ${median(adapted.costs).toFixed(1)} µs of CPU a request`)
  console.log(`ratio           ${ratio.toFixed(3)} (the target is at most ${TARGET_RATIO})`)
  if (ratio > TARGET_RATIO) process.exitCode = 1
} finally {
  for (const cleanup of cleanups.reverse()) await cleanup()
}
