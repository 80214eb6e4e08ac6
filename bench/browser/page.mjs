// Runs in the page, and is timed there.

const { createBatchFetch } = await import(new URL('../dist/client/index.mjs', import.meta.url))
const { createPipeline } = await import(new URL('../dist/pipeline/index.mjs', import.meta.url))

const WAYS = {
  plain: (...args) => fetch(...args),
  client: createBatchFetch(),
  stream: createBatchFetch({ stream: true }),
  revalidate: createBatchFetch({ revalidate: 1_000_000 })
}

const upload = {
  method: 'PUT',
  headers: { 'content-type': 'image/png' },
  body: Uint8Array.from({ length: 100_000 }, () => Math.random() * 256)
}

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, id) => call(id)))
const json = async (fetching) => (await fetching).json()

/** Each gives a value for every call, which must be the same whichever way it went. */
const SCENARIOS = {
  async waterfall (send) {
    const me = await json(send('/me'))
    const orders = await json(send(`/users/${me.id}/orders`))
    return Promise.all(orders.map(async ({ itemId }) => (await json(send(`/items/${itemId}`)))[0].id))
  },
  small: (send) => times(30, async (id) => (await json(send(`/items/${id}`)))[0].id),
  repeat: (send) => times(30, async (id) => (await json(send(`/tagged/${id}`)))[0].id),
  json: (send) => times(20, async (id) => (await json(send(`/json/${id}`))).length),
  binary: (send) => times(20, async (id) => new Uint8Array(await (await send(`/binary/${id}`)).arrayBuffer())[99_999]),
  upload: (send) => times(20, (id) => json(send(`/upload/${id}`, upload)))
}

const run = createPipeline()

async function waterfallAsPipeline () {
  const { results } = await run((api) => {
    const orders = api.get('/users/{id}/orders', { path: { id: api.get('/me').body.id } })
    return api.each(orders.body, (order) => api.get('/items/{id}', { path: { id: order.itemId } }))
  })
  return results.map(({ body }) => body[0].id)
}

globalThis.runScenario = async (scenario, way) => {
  const start = performance.now()
  const values = await (way === 'pipeline' ? waterfallAsPipeline() : SCENARIOS[scenario](WAYS[way]))
  return { time: performance.now() - start, values }
}
