// A pipeline gives the values, and makes the writes, that the same code would with plain requests.

import assert from 'node:assert/strict'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { createPipeline } from 'fastify-batch/pipeline'
import t from 'tap'
import { checkProperty } from '../helpers/property.mjs'
import { program, runAsPipeline, runWithPlainRequests } from './programs.mjs'

const RUNS = Number(process.env.RUNS ?? 200)
const FAILURES = { 6: 403, 7: 404 }
const CHILDREN = [[1, 2, 6], [], [3, 3], [0, 7], [5], [2, 4], [1], [1]]

const link = (id) => ({ id, next: id % 3 === 0 ? null : (id * 3 + 1) % 8 })

/** A failure has the same members as a success, so a value that leaks from one shows. */
const createNode = (id) =>
  ({ ...link(id), name: `node ${id}`, owner: id % 2 === 0 ? link(7 - id) : null, children: CHILDREN[id].map(link) })

const app = Fastify()
const writes = []
await app.register(batchPlugin, { maxCalls: 10_000 })
app.addHook('preHandler', async ({ method, url, body }) => {
  if (method === 'POST' && url !== '/batch') writes.push(`${url} ${JSON.stringify(body)}`)
})
app.all('/nodes/:id', async ({ params }, reply) => reply.code(FAILURES[params.id] ?? 200).send(createNode(+params.id)))
app.all('/ids', async ({ query, body }) => ({ query, body }))
t.teardown(() => app.close())

const run = createPipeline({
  async fetch (url, { method, headers, body }) {
    const response = await app.inject({ method, url, headers: Object.fromEntries(headers), body })
    return new Response(response.body, { status: response.statusCode, headers: response.headers })
  }
})

const takeWrites = () => writes.splice(0).sort()

t.test('run gives the same values and makes the same writes', (t) => checkProperty(t, program, async (program) => {
  takeWrites()
  const expected = await runWithPlainRequests(app, program)
  const expectedWrites = takeWrites()

  const value = await run((api) => runAsPipeline(api, program))

  assert.deepEqual(value, expected.value)
  assert.deepEqual(takeWrites(), expectedWrites)
}, RUNS))

t.test('run.stream with throwOnError gives those values too, or a failure that occurred', (t) => {
  // A status that `api.is` names is no failure, which has a test of its own.
  const namesNoFailure = program.filter((program) => !/"literal":40[34]/.test(JSON.stringify(program)))

  return checkProperty(t, namesNoFailure, async (program) => {
    const { value, failures } = await runWithPlainRequests(app, program)

    const [streamed] = run.stream((api) => [runAsPipeline(api, program)], { throwOnError: true })

    if (failures.length === 0) assert.deepEqual(await streamed, value)
    else await assert.rejects(streamed, ({ status }) => failures.includes(status))
  }, RUNS / 2)
})
