// This store keeps jobs in Redis, through the app's ioredis or node-redis client.
//
// Redis can lose acknowledged writes when it restarts or fails over. The store therefore tracks epochs, the periods
// between such events, and vouches for a missing entry or a missing key only within one epoch.

import type { BatchJobStore } from '../../../types/jobs.js'
import type { NodeRedisClient, RedisClient } from '../../../types/redis.js'
import { invalidOptionError } from '../../errors/index.js'
import { CANCEL, CLAIM, NOTE_EPOCH, READ, READ_EPOCH, RELEASE, WRITE } from './redis-scripts.js'

type Evaluate = (script: string, key: string, args: string[]) => Promise<unknown>

const JOB_PREFIX = 'fastify-batch:job:'
const EPOCH_PREFIX = 'fastify-batch:epoch:'
const ENTRY_PREFIX = 'entry:'
const EPOCH_TTL_MS = 30 * 24 * 3_600_000
/** The scripts give this uptime for a server that has been promoted, whose uptime says nothing about its epoch. */
const UNKNOWN_UPTIME = '-1'
const IOREDIS_DISCONNECTED = ['reconnecting', 'close', 'end']

export function redisStore (client: RedisClient | NodeRedisClient): BatchJobStore {
  const evaluate = adaptClient(client)
  /** This holds the latest time at which each epoch can have begun, on this process's clock. */
  const epochStarts = new Map<string, number>()

  async function runScript<Reply> (script: string, key: string, args: Array<string | number> = []): Promise<Reply> {
    return decodeReply(await evaluate(script, key, args.map(String))) as Reply
  }

  /** Works out how long an epoch has lasted at least, from the reply of a script. */
  async function measureEpoch (epoch: string, uptime: string): Promise<number> {
    if (epoch === '') return 0
    // A promoted server does not say when it was promoted, so the first process that sees it notes the time in Redis.
    // Any other counts its uptime in whole seconds of the clock, which can be up to one second too many.
    const age = uptime === UNKNOWN_UPTIME
      ? Number(await runScript(NOTE_EPOCH, EPOCH_PREFIX + epoch, [EPOCH_TTL_MS]))
      : Math.max(Number(uptime) - 1, 0) * 1000
    const start = Math.min(epochStarts.get(epoch) ?? Infinity, performance.now() - age)
    epochStarts.set(epoch, start)
    return performance.now() - start
  }

  return {
    async claim (key, head, { lease, ttl, jobId = '' }) {
      const [storedHead, epoch, uptime] = await runScript<string[]>(CLAIM, JOB_PREFIX + key, [lease, ttl, jobId, head])
      // The sooner an epoch is first seen, the more resends it can vouch for. If this fails, the next claim retries.
      if (!epochStarts.has(epoch)) measureEpoch(epoch, uptime).catch(() => {})
      return storedHead
    },

    write (key, { entries, ended }, { lease, ttl, jobId = '' }) {
      const fields = Object.entries(entries).flatMap(([name, entry]) => [ENTRY_PREFIX + name, entry])
      return runScript(WRITE, JOB_PREFIX + key, [lease, ttl, jobId, 'ended', ended, ...fields])
    },

    async cancel (key) {
      await runScript(CANCEL, JOB_PREFIX + key)
    },

    async read (key) {
      const [head, ended, hash, isSameEpoch] =
        await runScript<[string?, string?, string[]?, string?]>(READ, JOB_PREFIX + key)
      if (head === undefined) return
      const job = { head, ended: Number(ended) }
      if (hash === undefined) return job
      return { ...job, entries: pickEntries(hash), ...isSameEpoch !== '1' && { mayHaveLostWrites: true } }
    },

    async release (key, jobId) {
      await runScript(RELEASE, JOB_PREFIX + key, [jobId])
    },

    async readEpoch (key) {
      const [id, uptime] = await runScript<string[]>(READ_EPOCH, JOB_PREFIX + key)
      return { id, age: await measureEpoch(id, uptime) }
    }
  }
}

/** A client that is disconnected would queue a command and send it at some later time, so the store fails instead. */
function adaptClient (client: RedisClient | NodeRedisClient): Evaluate {
  if (typeof client?.eval === 'function' && 'status' in client) {
    return (script, key, args) => {
      if (IOREDIS_DISCONNECTED.includes(client.status)) throw new Error('The Redis client is not connected')
      // ioredis flattens an array, and there may be too many arguments to spread.
      return client.eval(script, 1, key, args as never)
    }
  }
  if (typeof client?.eval === 'function' && 'isOpen' in client) {
    return (script, key, args) => {
      if (client.isReady === false) throw new Error('The Redis client is not connected')
      return client.eval(script, { keys: [key], arguments: args })
    }
  }
  throw invalidOptionError('jobs.store',
    'needs an ioredis client or a node-redis client. If it comes from @fastify/redis, await that registration first')
}

/** A client can be configured to give Buffers in place of strings, or strings in place of numbers. */
function decodeReply (reply: unknown): unknown {
  return Array.isArray(reply) ? reply.map(decodeReply) : String(reply)
}

/** The hash is a flat list of fields and values. */
function pickEntries (hash: string[]): Record<string, string> {
  const entries: Record<string, string> = {}
  for (let at = 0; at < hash.length; at += 2) {
    if (hash[at].startsWith(ENTRY_PREFIX)) entries[hash[at].slice(ENTRY_PREFIX.length)] = hash[at + 1]
  }
  return entries
}
