// A job is one hash. Each method is one script, which makes it atomic and lets Redis's clock judge every lease.

import type { BatchJobStore } from '../../../types/jobs.js'
import type { RedisClient } from '../../../types/redis.js'
import { invalidOptionError } from '../../errors/index.js'

const KEY_PREFIX = 'fastify-batch:job:'
const ENTRY_PREFIX = 'entry:'
/** In these, the client would queue a command and send it at some later time. */
const DISCONNECTED = ['reconnecting', 'close', 'end']

const PRELUDE = `
local key, time = KEYS[1], redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function leased ()
  return (tonumber(redis.call('HGET', key, 'leasedUntil')) or 0) > now
end
local function renew ()
  redis.call('HSET', key, 'leasedUntil', string.format('%d', now + ARGV[1]))
  redis.call('PEXPIRE', key, string.format('%d', ARGV[1] + ARGV[2]))
end`

const CLAIM = `${PRELUDE}
if redis.call('EXISTS', key) == 0 then
  redis.call('HSET', key, 'head', ARGV[3], 'ended', 0)
  renew()
end
return redis.call('HGET', key, 'head') or ''`

const WRITE = `${PRELUDE}
if not leased() then return 'lost' end
for at = 3, #ARGV, 2 do redis.call('HSET', key, ARGV[at], ARGV[at + 1]) end
renew()
return redis.call('HEXISTS', key, 'cancelled') == 1 and 'cancelled' or 'running'`

const CANCEL = "if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], 'cancelled', 1) end"

const READ = `${PRELUDE}
if redis.call('EXISTS', key) == 0 then return {} end
local head, ended = unpack(redis.call('HMGET', key, 'head', 'ended'))
if leased() then return { head or '', ended or '0' } end
return { head or '', ended or '0', redis.call('HGETALL', key) }`

export function redisStore (client: RedisClient): BatchJobStore {
  if (typeof client?.eval !== 'function') {
    throw invalidOptionError('jobs.store', 'needs an ioredis client. Await the registration of @fastify/redis first')
  }
  async function run<Answer> (script: string, key: string, args: Array<string | number> = []): Promise<Answer> {
    if (DISCONNECTED.includes(client.status)) throw new Error('The Redis client is not connected')
    // ioredis flattens an array, and there may be too many arguments to spread.
    return await client.eval(script, 1, KEY_PREFIX + key, args as never) as Answer
  }

  return {
    claim: (key, head, { lease, ttl }) => run(CLAIM, key, [lease, ttl, head]),

    write (key, { entries, ended }, { lease, ttl }) {
      const fields = Object.entries(entries).flatMap(([name, entry]) => [ENTRY_PREFIX + name, entry])
      return run(WRITE, key, [lease, ttl, 'ended', ended, ...fields])
    },

    async cancel (key) {
      await run(CANCEL, key)
    },

    async read (key) {
      const [head, ended, fields] = await run<[string?, string?, string[]?]>(READ, key)
      return head === undefined
        ? undefined
        : { head, ended: Number(ended), ...(fields && { entries: entriesIn(fields) }) }
    }
  }
}

function entriesIn (fields: string[]): Record<string, string> {
  const entries: Record<string, string> = {}
  for (let at = 0; at < fields.length; at += 2) {
    if (fields[at].startsWith(ENTRY_PREFIX)) entries[fields[at].slice(ENTRY_PREFIX.length)] = fields[at + 1]
  }
  return entries
}
