import Fastify from 'fastify'
import batchPlugin, { type BatchJobStore } from 'fastify-batch'
import { redisStore } from 'fastify-batch/redis'
import { Cluster, Redis } from 'ioredis'
import { createClient, createCluster, createSentinel } from 'redis'

redisStore(new Redis())
redisStore(new Cluster([]))
redisStore(createClient())
redisStore(createCluster({ rootNodes: [] }))
redisStore(createSentinel({ name: 'jobs', sentinelRootNodes: [] }))
// @ts-expect-error A URL is no client.
redisStore('redis://127.0.0.1')

// A store needs only the four methods of version 0.1.
const store: BatchJobStore = {
  claim: async (_key, head) => head,
  write: async () => 'running',
  cancel: async () => {},
  read: async () => undefined
}

Fastify().register(batchPlugin, { jobs: { owner: () => 'ann', keys: true, drain: 10_000, store } })
