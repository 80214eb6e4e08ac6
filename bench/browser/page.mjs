// Runs in the page, and is timed there.

const { createBatchFetch } = await import(new URL('../dist/client/index.mjs', import.meta.url))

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
  small: (send) => times(30, async (id) => (await json(send(`/items/${id}`)))[0].id),
  repeat: (send) => times(30, async (id) => (await json(send(`/tagged/${id}`)))[0].id),
  json: (send) => times(20, async (id) => (await json(send(`/json/${id}`))).length),
  binary: (send) => times(20, async (id) => new Uint8Array(await (await send(`/binary/${id}`)).arrayBuffer())[99_999]),
  upload: (send) => times(20, (id) => json(send(`/upload/${id}`, upload)))
}

globalThis.runScenario = async (scenario, way) => {
  const start = performance.now()
  const values = await SCENARIOS[scenario](WAYS[way])
  return { time: performance.now() - start, values }
}
