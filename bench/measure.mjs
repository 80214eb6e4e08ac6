import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Agent } from 'node:http'
import { BODIES } from './bodies.mjs'
import { send } from './http.mjs'
import { batchedGets } from './workloads.mjs'

const CONNECTIONS = 6
/**
 * The warm-up is counted in the server's CPU time, so that all servers can warm up at once and none is cut short. A
 * workload can ask for another time with `warmUpCpuSeconds`.
 */
const WARM_UP_CPU_SECONDS = 3
/** The warm-up ends early after this many bytes. Large bodies cost their time in a few loops, which are hot by then. */
const WARM_UP_BYTES = 500_000_000
const SLICE_MS = 100
const SLICES = 10

/** A server in a child process, and the connections to it. */
class ServerProcess {
  #child
  #port
  #agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS })

  /** `name` is a key of `SERVERS`. */
  async start (name) {
    const execArgv = ['--expose-gc', '--no-deprecation']
    this.#child = fork(new URL('server.mjs', import.meta.url), [name], { execArgv })
    const [{ port }] = await once(this.#child, 'message')
    this.#port = port
    return this
  }

  async sendWorkload ({ requests }) {
    const responses = []
    for (const request of requests) responses.push(await send(this.#agent, this.#port, request))
    return responses
  }

  async readUsage (message = 'report') {
    this.#child.send(message)
    const [usage] = await once(this.#child, 'message')
    return usage
  }

  async stop () {
    this.#agent.destroy()
    this.#child.disconnect()
    await once(this.#child, 'exit')
  }
}

function verifyInFull (workload, responses) {
  assert.ok(responses.every(({ status }) => status === 200), `A request failed: ${Buffer.concat(responses[0].chunks)}`)
  workload.verify(responses.map(({ chunks }) => Buffer.concat(chunks)))
}

function countBytes (responses) {
  let bytes = 0
  for (const { chunks } of responses) for (const chunk of chunks) bytes += chunk.length
  return bytes
}

/**
 * Sends a workload to a server over and over. The first and the last responses are verified in full. The others are
 * checked by their status and length, so that the client leaves the machine's CPU to the server.
 */
class Load {
  #server
  #workload
  #expectedBytes
  #lastResponses
  #completed = 0
  #cpuAtStart = 0

  constructor (server, workload) {
    this.#server = server
    this.#workload = workload
  }

  async warmUp () {
    const responses = await this.#server.sendWorkload(this.#workload)
    verifyInFull(this.#workload, responses)
    this.#expectedBytes = countBytes(responses)
    await this.startCounting()
    const sentBytes = this.#workload.requests.reduce((sum, { body }) => sum + (body?.length ?? 0), 0)
    const enoughRepeats = WARM_UP_BYTES / (sentBytes + this.#expectedBytes)
    const enoughMicroseconds = (this.#workload.warmUpCpuSeconds ?? WARM_UP_CPU_SECONDS) * 1e6
    while (this.#completed < enoughRepeats && await this.#readCpuSinceStart() < enoughMicroseconds) {
      await this.runSlice()
    }
  }

  async startCounting () {
    this.#completed = 0
    this.#cpuAtStart = (await this.#server.readUsage()).cpuMicroseconds
  }

  async runSlice () {
    const end = performance.now() + SLICE_MS
    await Promise.all(Array.from({ length: CONNECTIONS }, () => this.#sendUntil(end)))
  }

  /** Resolves to the microseconds of CPU for each unit of the workload since `startCounting`. */
  async finish () {
    const cpu = await this.#readCpuSinceStart()
    await this.#server.stop()
    verifyInFull(this.#workload, this.#lastResponses)
    return cpu / (this.#completed * this.#workload.units)
  }

  async #sendUntil (end) {
    while (performance.now() < end) {
      const responses = await this.#server.sendWorkload(this.#workload)
      assert.ok(responses.every(({ status }) => status === 200), 'A request failed')
      assert.equal(countBytes(responses), this.#expectedBytes)
      this.#lastResponses = responses
      this.#completed++
    }
  }

  async #readCpuSinceStart () {
    return (await this.#server.readUsage()).cpuMicroseconds - this.#cpuAtStart
  }
}

async function startLoad ({ server: name, workload, earlierWorkload }) {
  const server = await new ServerProcess().start(name)
  if (earlierWorkload !== undefined) await new Load(server, earlierWorkload).warmUp()
  const load = new Load(server, workload)
  await load.warmUp()
  return load
}

/**
 * Measures several cases side by side, and resolves to the microseconds of server CPU (user and system) for each unit
 * of each. The servers take turns in short slices, so that a change in the machine's speed affects all alike.
 *
 * A case is `{ server, workload }`. With `earlierWorkload`, the server is given that work first, unmeasured.
 */
export async function measureCpu (casesByName) {
  const loads = await Promise.all(Object.values(casesByName).map(startLoad))
  for (const load of loads) await load.runSlice()
  for (const load of loads) await load.startCounting()
  for (let slice = 0; slice < SLICES; slice++) {
    for (const load of loads) await load.runSlice()
  }
  const costs = await Promise.all(loads.map((load) => load.finish()))
  return Object.fromEntries(Object.keys(casesByName).map((name, index) => [name, costs[index]]))
}

/** Measures how far one batch of 30 bodies raises a server's resident memory, as a multiple of those bodies' size. */
export async function measurePeakMemory (serverName, bodyName) {
  const calls = 30
  const workload = batchedGets(bodyName, calls)
  const server = await new ServerProcess().start(serverName)
  await server.sendWorkload(batchedGets('small', calls))

  const before = await server.readUsage('collect garbage')
  verifyInFull(workload, await server.sendWorkload(workload))
  const after = await server.readUsage()

  await server.stop()
  return (after.peakRss - before.rss) / (calls * BODIES[bodyName].length)
}
