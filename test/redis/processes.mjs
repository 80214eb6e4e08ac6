// This file starts Redis in its three kinds of deployment, and servers that use it, all on loopback ports.

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { freePort, startService } from '../helpers/service.mjs'
import { connect, disconnect, HOST, MASTER_NAME } from './clients.mjs'

const SLOTS = 16_384

export async function pollUntil (condition) {
  while (!await condition()) await sleep(50)
}

function createFolder (t) {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-batch-redis-'))
  t.teardown(() => rmSync(folder, { recursive: true, maxRetries: 5 }))
  return folder
}

/** Starts one process of Redis, which keeps its folder over `stop` and `start`. */
async function startNode (t, { config = '', args = [], readyText = 'Ready to accept connections' }) {
  const folder = createFolder(t)
  const port = await freePort()
  const configFile = join(folder, 'redis.conf')
  writeFileSync(configFile, `bind ${HOST}\nport ${port}\ndir ${folder}\n${config}`)
  const node = {
    port,
    async start () { node.stop = await startService('redis-server', [configFile, ...args], readyText) },
    async command (...words) {
      const client = await connect('ioredis', { kind: 'server', ports: [port] })
      return await client.call(...words).finally(() => disconnect(client))
    }
  }
  await node.start()
  t.teardown(() => node.stop('SIGKILL'))
  return node
}

/** Gives a deployment the journal in which the handlers of all its servers note what they do. */
function describeDeployment (t, kind, nodes) {
  const journal = join(createFolder(t), 'journal')
  writeFileSync(journal, '')
  const events = () => readFileSync(journal, 'utf8').split('\n').slice(0, -1)
  return { address: { kind, ports: nodes.map(({ port }) => port) }, journal, events }
}

export async function startRedis (t, args) {
  const node = await startNode(t, { config: 'save ""\nappendonly yes', args })
  return Object.assign(node, describeDeployment(t, 'server', [node]))
}

/** Starts a master, a replica and a sentinel that is ready to promote the replica. */
export async function startSentinel (t) {
  const master = await startNode(t, { config: 'save ""\nrepl-diskless-sync-delay 0' })
  const replica = await startNode(t, { config: `save ""\nreplicaof ${HOST} ${master.port}` })
  await pollUntil(async () => /master_link_status:up/.test(await replica.command('INFO', 'replication')))
  const config = [
    `sentinel monitor ${MASTER_NAME} ${HOST} ${master.port} 1`,
    `sentinel down-after-milliseconds ${MASTER_NAME} 2000`,
    `sentinel failover-timeout ${MASTER_NAME} 5000`
  ].join('\n')
  const sentinel = await startNode(t, { config, args: ['--sentinel'], readyText: '+slave' })
  return { master, replica, ...describeDeployment(t, 'sentinel', [sentinel]) }
}

/** Starts a cluster of three masters, each with a third of the slots. */
export async function startCluster (t) {
  const nodes = []
  for (const third of [0, 1, 2]) {
    const busPort = await freePort()
    const node = await startNode(t, {
      config: `save ""\ncluster-enabled yes\ncluster-port ${busPort}\ncluster-announce-ip ${HOST}`
    })
    const [first, next] = [third, third + 1].map((index) => Math.floor(index * SLOTS / 3))
    await node.command('CLUSTER', 'ADDSLOTSRANGE', first, next - 1)
    for (const other of nodes) await other.command('CLUSTER', 'MEET', HOST, node.port, busPort)
    nodes.push(node)
  }
  for (const node of nodes) await pollUntil(async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')))
  return { nodes, ...describeDeployment(t, 'cluster', nodes) }
}

/** Starts a process that runs worker.mjs, and returns a client for it. */
export async function startServer (t, { address, journal }, settings) {
  const port = await freePort()
  const args = [join(import.meta.dirname, 'worker.mjs'), JSON.stringify({ port, address, journal, ...settings })]
  const stop = await startService(process.execPath, args, 'listening')
  t.teardown(() => stop('SIGKILL'))

  async function send (method, url, headers, batch) {
    const init = { method, headers: { 'x-user': 'ann', 'content-type': 'application/json', ...headers } }
    const response = await fetch(`http://${HOST}:${port}${url}`, { ...init, body: JSON.stringify(batch) })
    return { status: response.status, headers: Object.fromEntries(response.headers), body: await response.json() }
  }
  return {
    port,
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
