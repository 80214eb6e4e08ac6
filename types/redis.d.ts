import type { BatchJobStore } from './jobs.js'

/** As much of an ioredis client as the store uses. */
export interface RedisClient {
  readonly status: string
  eval: (script: string, keyCount: number, ...keysAndArguments: string[]) => Promise<unknown>
}

/**
 * Keeps jobs in Redis, for any number of servers. The client stays the app's to configure and to close.
 * @example { jobs: { owner, store: redisStore(fastify.redis) } }
 */
export function redisStore (client: RedisClient): BatchJobStore
