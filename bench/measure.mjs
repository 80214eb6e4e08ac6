import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Agent } from 'node:http'
import { BODIES } from './bodies.mjs'
import { CONTENDERS } from './contenders.mjs'
import { send } from './http.mjs'

const CONNECTIONS = 6
const WARM_UP_MS = 2000
const SLICE_MS = 100
const SLICES = 10

async function startServer (name) {
  const child = fork(new URL('server.mjs', import.meta.url), [name], { execArgv: ['--expose-gc', '--no-deprecation'] })
  const agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS })
  const [{ port }] = await once(child, 'message')
  return {
    port,
    agent,
    async ask (message) {
      child.send(message)
      return (await once(child, 'message'))[0]
    },
    async stop () {
      agent.destroy()
      child.disconnect()
      await once(child, 'exit')
    }
  }
}

const lengthOf = ({ chunks }) => chunks.reduce((sum, chunk) => sum + chunk.length, 0)

function checkAnswer (name, kind, calls, { status, headers, chunks }) {
  assert.equal(status, 200)
  const bodies = CONTENDERS[name].bodiesOf(Buffer.concat(chunks), headers['content-type'])
  const isRight = (body) => Buffer.isBuffer(body) ? body.equals(BODIES[kind]) : JSON.stringify(body) === BODIES[kind]
  assert.equal(bodies.length, calls)
  assert.ok(bodies.every(isRight), `${name} gave a wrong body`)
}

/** A server with a load for it. Every answer must be as long as the first; the first and the last are read in full. */
async function startLoad ({ name, kind, calls }) {
  const { port, agent, ask, stop } = await startServer(name)
  const request = CONTENDERS[name].request(`/${kind}`, calls)
  const first = await send(agent, port, request)
  checkAnswer(name, kind, calls, first)
  let last
  let cpu = 0
  let answered = 0

  const load = (milliseconds) => {
    const end = performance.now() + milliseconds
    return Promise.all(Array.from({ length: CONNECTIONS }, async () => {
      for (; performance.now() < end; answered++) {
        last = await send(agent, port, request)
        assert.ok(last.status === 200 && lengthOf(last) === lengthOf(first), `${name} gave a different answer`)
      }
    }))
  }
  await load(WARM_UP_MS)

  return {
    async begin () {
      answered = 0
      cpu = (await ask('usage')).cpu
    },
    runSlice: () => load(SLICE_MS),
    async finish () {
      cpu = (await ask('usage')).cpu - cpu
      await stop()
      checkAnswer(name, kind, calls, last)
      return cpu / (answered * calls)
    }
  }
}

/**
 * Microseconds of server CPU, user and system, for each call of each case.
 * The servers take turns in short slices, so a change in the machine's speed falls on all alike.
 */
export async function cpuPerCall (cases) {
  const loads = []
  for (const benchCase of cases) loads.push(await startLoad(benchCase))
  for (const load of loads) await load.runSlice()
  for (const load of loads) await load.begin()
  for (let slice = 0; slice < SLICES; slice++) {
    for (const load of loads) await load.runSlice()
  }
  return Promise.all(loads.map((load) => load.finish()))
}

/** How far one batch of 30 bodies of 1 MiB raises the server's resident memory, over the size of those bodies. */
export async function peakMemory (name, kind) {
  const calls = 30
  const { port, agent, ask, stop } = await startServer(name)
  await send(agent, port, CONTENDERS[name].request('/small', calls))
  const before = await ask('collect')
  checkAnswer(name, kind, calls, await send(agent, port, CONTENDERS[name].request(`/${kind}`, calls)))
  const { peakRss } = await ask('usage')
  await stop()
  return (peakRss - before.rss) / (calls * BODIES[kind].length)
}
