// The client learns a server's limits from a refusal's fields, or from its message if it has none.

import t from 'tap'
import { BATCH, setUp, awaitStatuses } from './server.mjs'

const WRITE = { method: 'POST', body: 'x'.repeat(240) }

const LIMITS = {
  maxCalls: { server: { maxCalls: 2 }, batches: 2 },
  'body limit': { server: { routeOptions: { bodyLimit: 1000 } }, batches: 2 },
  header: { client: { callHeaders: ['x-note'] }, batches: 1 }
}

/** Each rewrites the JSON of a refusal as some server would send it. */
const SHAPES = {
  'fields, and a message in another language': (body) => JSON.stringify({ ...body, message: 'Zu viel' }),
  'only a message': ({ code, message }) => JSON.stringify({ code, message }),
  'a message inside other text': ({ code, message }) => `Error: ${JSON.stringify({ code, message })}`
}

for (const [limit, { server, client, batches }] of Object.entries(LIMITS)) {
  for (const [shape, rewrite] of Object.entries(SHAPES)) {
    t.test(`${limit} is learnt from ${shape}`, async (t) => {
      const throughProxy = async (request, init) => {
        const response = await fetch(request, init)
        return response.ok ? response : new Response(rewrite(await response.json()), { status: response.status })
      }
      const { app, batchFetch } = await setUp(t, { ...client, fetch: throughProxy }, server)
      const write = () => batchFetch('/saw', { ...WRITE, headers: { 'x-note': 'n' } })
      const sendFour = () => awaitStatuses([write(), write(), write(), write()])

      await sendFour()
      app.requests.length = 0
      const statuses = await sendFour()

      t.strictSame(statuses, [200, 200, 200, 200])
      t.strictSame(app.requests, Array(batches).fill(BATCH))
      t.equal(app.writes.length, 8)
    })
  }
}
