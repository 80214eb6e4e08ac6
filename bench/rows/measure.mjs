// Loads a feed with the given number of rows in a process of its own, and prints what that cost.

import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import batchPlugin from '../../dist/index.js'

const WARM_UP_ROWS = 1000
const WARM_UP_BATCHES = 5
/** Small feeds are loaded several times, so that every size is timed over the same number of rows. */
const TIMED_ROWS = 20_000
const rows = Number(process.argv[2])

let onRowEnded
const app = Fastify()
const onResult = ({ name }) => name === 'feed.replies.author' && onRowEnded?.()
await app.register(batchPlugin, { maxCalls: 100_000, onResult })
app.get('/posts', async ({ query }) => Array.from({ length: query.limit }, (_, id) => ({ id, title: `Post ${id}` })))
app.get('/users/:id', async ({ params: { id } }) => ({ id, name: `User ${id}`, bio: 'x'.repeat(200) }))
app.get('/posts/:id/comments', async ({ params: { id } }) => [{ text: 'Nice', authorId: id % 50 }])

const readUser = (pointer) => ({ url: '/users/{id}', use: { '{id}': pointer }, select: ['/body/name'] })

/** Each row has two calls that run, one that is skipped, and an inner row with a GET that rows share. */
async function loadFeed (limit) {
  const calls = {
    author: readUser('post/id'),
    editor: { ...readUser('post/editorId'), when: 'post/editorId' },
    comments: { url: '/posts/{id}/comments', use: { '{id}': 'post/id' }, select: ['/body/*/text'] },
    replies: { each: 'comments/body', as: 'comment', calls: { author: readUser('comment/authorId') } }
  }
  const payload = {
    posts: { url: `/posts?limit=${limit}`, select: ['/body/*/title'] },
    feed: { each: '/posts/body', as: 'post', calls }
  }
  const { rawPayload } = await app.inject({ method: 'POST', url: '/batch', payload })
  if (!rawPayload.includes('"feed":{"status":200')) throw new Error('The feed failed')
}

async function measureTime () {
  const delay = monitorEventLoopDelay({ resolution: 1 })
  const batches = Math.ceil(TIMED_ROWS / rows)
  delay.enable()
  await sleep(5)
  const before = process.cpuUsage()
  for (let count = 0; count < batches; count++) await loadFeed(rows)
  const { user, system } = process.cpuUsage(before)
  await sleep(5)
  delay.disable()
  return { cpuMs: (user + system) / 1000 / batches, turnMs: delay.percentile(50) / 1e6, longestTurnMs: delay.max / 1e6 }
}

function countLiveBytes () {
  // The memory of buffers is freed only by the collection after the one that finds them dead.
  globalThis.gc()
  globalThis.gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** A batch holds the most when its last row ends. */
async function measureMemory () {
  const before = countLiveBytes()
  let ended = 0
  let peak
  onRowEnded = () => { if (++ended === rows) peak = countLiveBytes() }
  await loadFeed(rows)
  return { liveMib: (peak - before) / 2 ** 20 }
}

for (let count = 0; count < WARM_UP_BATCHES; count++) await loadFeed(WARM_UP_ROWS)
console.log(JSON.stringify({ ...await measureTime(), ...await measureMemory() }))
