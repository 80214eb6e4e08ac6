// This file connects either client to any of the deployments that processes.mjs starts.

export const CLIENTS = ['ioredis', 'node-redis']
export const HOST = '127.0.0.1'
export const MASTER_NAME = 'jobs'

const reconnectSoon = () => 20

async function createIoredis ({ kind, ports }, options) {
  const { Redis, Cluster } = await import('ioredis')
  const nodes = ports.map((port) => ({ host: HOST, port }))
  if (kind === 'cluster') return new Cluster(nodes, { lazyConnect: true, ...options })
  const target = kind === 'sentinel' ? { sentinels: nodes, name: MASTER_NAME } : nodes[0]
  return new Redis({ ...target, lazyConnect: true, retryStrategy: reconnectSoon, ...options })
}

async function createNodeRedis ({ kind, ports }, options) {
  const { createClient, createCluster, createSentinel } = await import('redis')
  const nodes = ports.map((port) => ({ host: HOST, port }))
  if (kind === 'cluster') return createCluster({ rootNodes: nodes.map((socket) => ({ socket })), ...options })
  if (kind === 'sentinel') return createSentinel({ name: MASTER_NAME, sentinelRootNodes: nodes, ...options })
  return createClient({ socket: { ...nodes[0], reconnectStrategy: reconnectSoon }, ...options })
}

export async function connect (clientName = 'ioredis', address, options) {
  const client = await (clientName === 'ioredis' ? createIoredis : createNodeRedis)(address, options)
  // The tests break connections on purpose, and an `error` event without a listener would end the process.
  client.on('error', () => {})
  await client.connect()
  return client
}

export async function disconnect (client) {
  await ('isOpen' in client ? client.destroy() : client.disconnect())
}
