// These are the Lua scripts of the Redis store. A job is one hash, and each operation is one script, which makes it
// atomic and lets the clock of Redis judge every lease.

const HELPERS = `
local key, time = KEYS[1], redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function isLeased ()
  return (tonumber(redis.call('HGET', key, 'leasedUntil')) or 0) > now
end

local function renewLease (lease, ttl)
  redis.call('HSET', key, 'leasedUntil', string.format('%d', now + lease))
  redis.call('PEXPIRE', key, string.format('%d', lease + ttl))
end

local function readInfo (section)
  local info = redis.pcall('INFO', section)
  return type(info) == 'string' and info or ''
end

-- A restart changes the run id, and a failover changes the replication id. The epoch is empty where INFO is forbidden.
-- The uptime is the age of the epoch only if this server has never been a replica, and is given as -1 otherwise.
local function readEpoch ()
  local server, replication = readInfo('server'), readInfo('replication')
  local runId, replicationId = server:match('run_id:(%w+)'), replication:match('master_replid:(%w+)')
  if not (runId and replicationId) then return '', -1 end
  local uptime = replication:match('master_replid2:0+%s') and server:match('uptime_in_seconds:(%d+)')
  return redis.sha1hex(runId .. replicationId), tonumber(uptime or -1)
end
`

/** It takes the lease, the ttl, the job's id and its head. It gives the key's head, the epoch and the uptime. */
export const CLAIM = `${HELPERS}
local epoch, uptime = readEpoch()
if redis.call('EXISTS', key) == 0 then
  redis.call('HSET', key, 'id', ARGV[3], 'head', ARGV[4], 'ended', 0, 'epoch', epoch)
  renewLease(ARGV[1], ARGV[2])
end
return { redis.call('HGET', key, 'head') or '', epoch, uptime }`

/** It takes the lease, the ttl, the job's id, and then fields and values. Only a running job keeps an id and epoch. */
export const WRITE = `${HELPERS}
if not isLeased() or redis.call('HGET', key, 'id') ~= ARGV[3] then return 'lost' end
for at = 4, #ARGV, 2 do redis.call('HSET', key, ARGV[at], ARGV[at + 1]) end
if ARGV[1] == '0' then redis.call('HDEL', key, 'id', 'epoch') end
local state = redis.call('HEXISTS', key, 'cancelled') == 1 and 'cancelled' or 'running'
renewLease(ARGV[1], ARGV[2])
return state`

/** It gives the head and the count. After the lease it adds the hash, and 1 if the epoch is still that of the claim. */
export const READ = `${HELPERS}
if redis.call('EXISTS', key) == 0 then return {} end
local head, ended, epoch = unpack(redis.call('HMGET', key, 'head', 'ended', 'epoch'))
if isLeased() then return { head or '', ended or '0' } end
local isSameEpoch = epoch and epoch ~= '' and epoch == readEpoch()
return { head or '', ended or '0', redis.call('HGETALL', key), isSameEpoch and 1 or 0 }`

export const CANCEL = "if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], 'cancelled', 1) end"

export const RELEASE = "if redis.call('HGET', KEYS[1], 'id') == ARGV[1] then redis.call('DEL', KEYS[1]) end"

export const READ_EPOCH = `${HELPERS}
return { readEpoch() }`

/** It takes a ttl, notes when any process first saw an epoch, and gives the milliseconds since then. */
export const NOTE_EPOCH = `${HELPERS}
redis.call('SET', key, string.format('%d', now), 'NX')
redis.call('PEXPIRE', key, ARGV[1])
return now - redis.call('GET', key)`
