// Counts the work of hostile batches from outside the plugin's own meter: JSON nodes visited, and bytes made.
// The file patches globals, so it has a process of its own. It is also slow, and tap starts it early under this name.

import assert from 'node:assert/strict'
import fc from 'fast-check'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { JsonNode } from '../dist/json/node.js'
import { manyCalls, post } from './helpers/app.mjs'
import { checkProperty } from './helpers/property.mjs'

const work = { nodes: 0, bytes: 0 }

function count (owner, method, kind, getAmount) {
  const original = owner[method]
  owner[method] = function (...args) {
    const result = original.apply(this, args)
    work[kind] += getAmount(result)
    return result
  }
}

for (const method of ['child', 'members', 'items', 'forEachElement']) {
  count(JsonNode.prototype, method, 'nodes', () => 1)
}
count(Buffer, 'allocUnsafe', 'bytes', ({ length }) => length)
count(Buffer, 'from', 'bytes', ({ length }) => length)
count(URLSearchParams.prototype, 'toString', 'bytes', ({ length }) => length)
for (const name of ['encodeURIComponent', 'decodeURIComponent']) {
  count(globalThis, name, 'bytes', ({ length }) => length)
}

const times = (length, make) => Array.from({ length }, (_, index) => make(index))
const JSON_TYPE = { 'content-type': 'application/json' }
const MIXED = { 'content-type': 'multipart/mixed; boundary=B' }
const multipart = (requests) =>
  requests
    .map((request, id) => `--B\r\nContent-Type: application/http\r\nContent-ID: ${id}\r\n\r\n${request}\r\n`)
    .join('') + '--B--'

/** Batches whose work would be `calls` times `size`, or worse, if nothing bounded it. */
const SHAPES = {
  named: {
    'copies of one body': ({ calls, size }) => [{
      source: `/list/${size}`,
      ...manyCalls(calls, () => ({
        method: 'POST',
        url: '/sink',
        use: { '/body/a': '/source/body', '/body/b': '/source/body' }
      }))
    }],
    'one list in many URLs': ({ calls, size }) => [{
      source: `/numbers/${size}`,
      ...manyCalls(calls, () => ({ url: '/sink?{ids}', use: { '{ids}': '/source/body' } }))
    }],
    'a whole list in each of its own items': ({ size }) => [{
      source: `/numbers/${Math.ceil(size / 3)}`,
      all: { each: '/source/body', method: 'POST', url: '/sink', use: { '/body/a': '/source/body', '/body/b': 'item' } }
    }],
    'many references in every item': ({ calls, size }) => [{
      source: `/list/${Math.ceil(size / 3)}`,
      all: {
        each: '/source/body',
        method: 'POST',
        url: '/sink',
        use: Object.fromEntries(times(calls, (index) => [`/body/${index}`, 'item/id']))
      }
    }],
    'one long pointer in many placeholders of every item': ({ calls, size }) => [{
      source: `/list/${Math.ceil(size / 100)}`,
      all: { each: '/source/body', url: `/sink?${'{a}'.repeat(calls)}`, use: { '{a}': `item/${'k'.repeat(size)}` } }
    }],
    'many conditions in every row': ({ calls, size }) => [{
      source: `/list/${Math.ceil(size / 10)}`,
      all: {
        each: '/source/body',
        calls: { a: { url: '/sink', when: times(calls, (index) => ({ not: `item/key${index}` })) } }
      }
    }],
    'many fan-outs over one list': ({ calls, size }) => [{
      source: `/list/${size}`,
      ...manyCalls(calls, (index) => ({ each: `/source/body/*/key${index}`, url: '/sink' }))
    }]
  },
  facebook: {
    'distinct * paths': ({ calls, size }) => [{
      batch: [
        { name: 's', relative_url: `list/${size}` },
        ...times(calls, (index) => ({ relative_url: `sink?{result=s:$.*.key${index}}` }))
      ]
    }],
    'many * paths in one call': ({ calls, size }) => [{
      batch: [
        { name: 's', relative_url: `wide/${size}/${calls}` },
        { method: 'POST', relative_url: 'sink', body: times(calls, (index) => `{result=s:$.*.key${index}}`).join() }
      ]
    }],
    'a long token': ({ calls, size }) => [
      { access_token: 'é'.repeat(size), batch: times(calls, () => ({ relative_url: 'sink' })) }
    ]
  },
  google: {
    'a long query on every call': ({ calls, size }) => [
      multipart(times(calls, () => 'GET /sink')),
      MIXED,
      `/batch?${times(size / 20, (index) => `%6B${index}`).join('&')}`
    ]
  },
  ...Object.fromEntries(['odata', 'graph'].map((format) => [format, {
    'one location for all': ({ calls, size }) => [{
      requests: [
        { id: 's', method: 'GET', url: `list/${size}` },
        ...times(calls, (id) => ({ id, method: 'GET', url: '$s/x', dependsOn: ['s'], headers: { 'if-match': '$s' } }))
      ]
    }],
    'one list in many filters': ({ calls, size }) => [{
      requests: [
        { id: 's', method: 'GET', url: `numbers/${size}` },
        ...times(calls, (id) => ({ id, method: 'GET', url: 'sink?$filter=id in $s', dependsOn: ['s'] }))
      ]
    }]
  }]))
}
SHAPES.odata['many links in a multipart body'] = ({ calls, size }) => [
  multipart([
    'GET list/1',
    ...times(Math.ceil(calls / 100), () => `POST sink\r\n\r\n{"a@odata.bind":[${times(size / 4, () => '"$0"')}]}`)
  ]),
  MIXED
]

async function setUp (t, format) {
  const app = Object.assign(Fastify(), { held: 0 })
  t.teardown(() => app.close())
  // An item is a call that the batch did not have to spell, so it counts as the shortest that could be spelt.
  const onResult = ({ bytes, index }) => { app.held += bytes + (index === undefined ? 0 : '"a":"/",'.length) }
  await app.register(batchPlugin, { format, maxCalls: 10_000, dispatch: 'direct', onResult })
  app.addContentTypeParser('application/x-www-form-urlencoded', async () => '')
  app.get(
    '/list/:size',
    async ({ params }, reply) =>
      reply.headers({ location: '/sink', etag: '"1"' }) && times(params.size, (id) => ({ id }))
  )
  app.get('/numbers/:size', async ({ params }) => times(params.size, (id) => id))
  app.get('/wide/:size/:keys', async ({ params: { size, keys } }) =>
    [Object.fromEntries(times(keys, (index) => [`key${index}`, 1])), ...times(size, () => ({}))])
  app.all('/sink*', { preParsing: async (_request, reply) => reply.code(204).send() }, () => {})
  return app
}

const sizes = fc.record({ calls: fc.integer({ min: 1, max: 2000 }), size: fc.integer({ min: 1, max: 20_000 }) })

for (const [format, shapes] of Object.entries(SHAPES)) {
  for (const [shape, build] of Object.entries(shapes)) {
    t.test(`${format}, ${shape}: the work is linear in the bytes received and held`, async (t) => {
      const app = await setUp(t, format)
      await checkProperty(t, sizes, async (given) => {
        const [batch, headers = JSON_TYPE, url = '/batch'] = build(given)
        const payload = Buffer.from(typeof batch === 'string' ? batch : JSON.stringify(batch))
        app.held = work.nodes = work.bytes = 0

        const { statusCode } = await post(app, payload, headers, url)

        const bytes = payload.length + url.length + app.held
        assert.ok([200, 400, 413].includes(statusCode))
        assert.ok(work.nodes <= 400_000 + 4 * bytes, `${work.nodes} nodes for ${bytes} bytes`)
        assert.ok(work.bytes <= 2 ** 24 + 160 * bytes, `${work.bytes} bytes made of ${bytes}`)
      }, 8)
    })
  }
}
