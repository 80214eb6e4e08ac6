import assert from 'node:assert/strict'
import fc from 'fast-check'
import { createBatchFetch } from 'fastify-batch/client'
import t from 'tap'
import { bytes, checkProperty } from '../helpers/property.mjs'
import { BATCH, createServer } from './server.mjs'
import { describeOutcome } from './table.mjs'

const SERVERS = [{}, { maxCalls: 3 }, { routeOptions: { bodyLimit: 600 } }, { allow: ({ name }) => name % 2 === 0 }]
const READS = [
  '/json', '/json-string', '/not-json', '/text', '/binary', '/header-bytes', '/odd-status', '/status/200',
  '/status/204', '/status/418', '/throw', '/missing'
]
const ANY_METHOD = ['/saw', '/saw', '/private', '/fails', '/redirect/307?to=/saw', '/redirect/303?to=/text']

const optional = (fields) => fc.record(fields, { requiredKeys: [] })
const sometimes = (arbitrary) => fc.oneof({ weight: 3, arbitrary: fc.constant({}) }, arbitrary)

const headers = sometimes(optional({
  accept: fc.constantFrom('text/x', 'text/event-stream'),
  authorization: fc.constantFrom('ann', 'bob'),
  'if-match': fc.constantFrom('"1"', '"\xe9\xa0"', 'x'.repeat(9000)),
  'sentry-trace': fc.constantFrom('a', 'b')
}))
const settings = sometimes(optional({
  cache: fc.constantFrom('default', 'no-store'),
  credentials: fc.constantFrom('omit', 'include'),
  redirect: fc.constantFrom('follow', 'manual', 'error'),
  priority: fc.constant('low')
}))
const read = fc.record({
  url: fc.constantFrom(...READS, ...ANY_METHOD),
  method: fc.constantFrom('GET', 'GET', 'HEAD'),
  headers,
  settings
})
const write = fc.record({
  url: fc.constantFrom(...ANY_METHOD),
  method: fc.constantFrom('POST', 'PUT', 'PATCH', 'DELETE', 'PROPFIND'),
  type: fc.constantFrom('application/json', 'text/plain', 'image/png'),
  body: fc.oneof(fc.json({ maxDepth: 2 }), fc.string({ unit: 'binary' }), bytes().map((data) => new Blob([data]))),
  headers,
  settings
})
const mix = fc.record({
  server: fc.nat(SERVERS.length - 1),
  options: optional({ stream: fc.boolean(), maxCalls: fc.integer({ min: 1, max: 6 }) }),
  calls: fc.array(fc.oneof(read, write), { minLength: 2, maxLength: 12 })
})

function addRoutes (app) {
  app.all('/private', { config: { batch: false } }, async ({ method, url }) => {
    if (method !== 'GET' && method !== 'HEAD') app.writes.push(url)
    return 'private'
  })
  app.all('/fails', async ({ method, url }) => {
    if (method !== 'GET' && method !== 'HEAD') app.writes.push(url)
    throw new Error('failed after the write')
  })
}

async function observe (app, send, calls) {
  const outcomes = await Promise.all(calls.map(({ url, method, type, body, headers, settings }) => {
    const init = { method, body, headers: { ...headers, ...type && { 'content-type': type } }, ...settings }
    return describeOutcome(send(app.origin + url, init))
  }))
  return { outcomes, writes: app.writes.splice(0).sort() }
}

t.test('any mix of calls has the outcomes, and runs the writes, that it does with plain fetch', async (t) => {
  const apps = await Promise.all(SERVERS.map((options) => createServer(t, options, addRoutes)))

  await checkProperty(t, mix, async ({ server, options, calls }) => {
    const app = apps[server]
    const batchFetch = createBatchFetch({ url: `${app.origin}/batch`, ...options })
    const plain = await observe(app, fetch, calls)
    assert.deepEqual(await observe(app, batchFetch, calls), plain)
    assert.deepEqual(await observe(app, batchFetch, calls), plain, 'once the client has learnt the limits')
  }, 120)

  t.ok(apps.every(({ requests }) => requests.includes(BATCH)))
})
