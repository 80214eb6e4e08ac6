import type { BatchJobStore } from './jobs.js'

/** This is as much of an ioredis client or cluster as the store uses. */
export interface RedisClient {
  readonly status: string
  eval: (script: string, keyCount: number, ...keysAndArguments: string[]) => Promise<unknown>
}

/** This is as much of a node-redis client, cluster or sentinel as the store uses. */
export interface NodeRedisClient {
  readonly isOpen: boolean
  readonly isReady?: boolean
  eval: (script: string, options: { keys: string[], arguments: string[] }) => Promise<unknown>
}

/**
 * Keeps jobs in Redis, for any number of servers. The app connects, configures and closes the client.
 * @example { jobs: { owner, store: redisStore(fastify.redis) } }
 */
export function redisStore (client: RedisClient | NodeRedisClient): BatchJobStore
