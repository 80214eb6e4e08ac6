import { refused } from '../helpers/loopback-only.mjs'
import { QueryClient } from '@tanstack/query-core'
import axios from 'axios'
import t from 'tap'
import { createBatchFetch } from '../../dist/client/index.mjs'
import { BATCH, createServer, setUp, awaitTexts } from '../client/server.mjs'
import { findRecipes, runRecipe } from '../docs/pages.mjs'
import { signal } from '../helpers/app.mjs'
import { startPrefixProxy } from '../helpers/proxy.mjs'

t.test('axios with its fetch adapter', async (t) => {
  const { app, batchFetch } = await setUp(t)
  const recipe = findRecipes('docs/client.md', 'With other libraries').find((code) => code.includes('axios'))
  const api = await runRecipe(recipe, { axios, createBatchFetch: () => batchFetch }, 'api')
  api.defaults.baseURL = app.origin

  const [read, binary, write, failure] = await Promise.all([
    api.get('/json-string'),
    api.get('/binary', { responseType: 'arraybuffer' }),
    api.post('/saw', { name: 'Zoë' }),
    api.get('/missing').catch((error) => error)
  ])

  t.strictSame([read.data, [...new Uint8Array(binary.data)]], ['a string', [0, 255, 128, 10]])
  t.equal(Buffer.from(write.data.body, 'latin1').toString(), '{"name":"Zoë"}')
  t.strictSame([failure.response.status, app.requests], [404, [BATCH]])
})

t.test('TanStack Query: the queries of one render travel together, and one can be cancelled', async (t) => {
  const reached = signal()
  const addRoutes = (app) => app.get('/hold', (_request, reply) => reached.fire({ reply }))
  const { app, batchFetch } = await setUp(t, {}, {}, addRoutes)
  const client = new QueryClient()
  t.teardown(() => client.clear())
  const queryFn = async ({ queryKey: [url], signal }) => (await batchFetch(url, { signal })).status
  const query = (url) => client.fetchQuery({ queryKey: [url], queryFn })

  const queries = Promise.allSettled(['/status/201', '/status/202', '/hold'].map(query))
  const { reply } = await reached
  await client.cancelQueries({ queryKey: ['/hold'] })
  reply.send('too late')

  t.strictSame((await queries).map(({ status, value }) => value ?? status), [201, 202, 'rejected'])
  t.strictSame(app.requests, [BATCH])
})

t.test('behind a proxy that strips a prefix, and serves other paths itself', async (t) => {
  const app = await createServer(t)
  const proxy = await startPrefixProxy(t, app.origin)
  const batchFetch = createBatchFetch({ url: `${proxy}/api/batch`, baseUrl: '/api' })
  const urls = ['/api/json', '/api/text', '/locales/en.json'].map((path) => proxy + path)

  const batched = await awaitTexts(urls.map((url) => batchFetch(url)))

  t.strictSame(app.requests, [BATCH])
  t.strictSame(batched, await awaitTexts(urls.map((url) => fetch(url))))
  t.strictSame([batched[2], refused], ["the proxy's /locales/en.json", []])
})
