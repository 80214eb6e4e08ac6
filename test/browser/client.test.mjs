// What depends on a browser: its cache, CORS, workers, and its own `fetch`.

import cors from '@fastify/cors'
import serveStatic from '@fastify/static'
import t from 'tap'
import { BATCH, createServer } from '../client/server.mjs'
import { requests } from '../client/table.mjs'
import { launchBrowser } from '../helpers/browser.mjs'

const open = await launchBrowser(t)

const MODULES = `
  import { createBatchFetch } from '/client/index.mjs'
  import { describeOutcome, requests } from '/test/table.mjs'`
const PAGE = `<link rel="icon" href="data:,"><script type="module">${MODULES}
  Object.assign(globalThis, { createBatchFetch, describeOutcome, requests })</script>`
const WORKER = `${MODULES}
  const send = createBatchFetch()
  Promise.all(['/json-string', 'status/201'].map((url) => describeOutcome(send(url)))).then(postMessage)`

async function openPage (t, addRoutes) {
  const app = await createServer(t, {}, async (app) => {
    for (const [prefix, folder] of [['/client/', '../../dist/client'], ['/test/', '../client']]) {
      await app.register(serveStatic, { root: new URL(folder, import.meta.url), prefix, decorateReply: false })
    }
    app.get('/', async (_request, reply) => reply.type('text/html').send(PAGE))
    app.get('/worker.mjs', async (_request, reply) => reply.type('text/javascript').send(WORKER))
    addRoutes?.(app)
  })
  const page = await open(t, app.origin)
  app.requests.length = 0
  return { app, page }
}

const countBatches = (app) => app.requests.filter((request) => request === BATCH).length

t.test("the parity table gives the same results as the browser's fetch", async (t) => {
  const { app, page } = await openPage(t)

  const [batched, plain] = await page.evaluate(async () => {
    const { createBatchFetch, describeOutcome, requests } = globalThis
    const through = (send) => Promise.all(requests().map(([, url, init]) => describeOutcome(send(url, init))))
    return [await through(createBatchFetch()), await through(fetch)]
  })

  // The Fetch Standard gives these no body, and so does the client. Chromium gives them an empty one.
  for (const [index, [status,, init]] of requests().entries()) {
    if (status === 204 || status === 205 || init?.method === 'HEAD') plain[index].has.body = false
  }
  t.strictSame(batched, plain)
  t.equal(countBatches(app), 1)
})

t.test('a stream body goes alone', async (t) => {
  const { app, page } = await openPage(t)

  const sentTo = await page.evaluate(async () => {
    const send = globalThis.createBatchFetch({ fetch: async ({ url }) => new Response(url) })
    const upload = () => send(new Request('/saw', { method: 'POST', body: new Blob(['x']).stream(), duplex: 'half' }))
    const [first] = await Promise.all([upload(), upload()])
    return first.text()
  })

  t.equal(sentTo, `${app.origin}/saw`)
})

t.test('a lone GET after a batched PUT gets the new value, and is cached again', async (t) => {
  let value = 'old'
  const { app, page } = await openPage(t, (app) => {
    app.get('/note', async (_request, reply) => reply.header('cache-control', 'max-age=600').send(value))
    app.put('/note', async ({ body }) => { value = String(body) })
  })

  const values = await page.evaluate(async () => {
    const send = globalThis.createBatchFetch()
    const read = async () => (await send('/note')).text()
    const before = [await read(), await read()]
    await Promise.all([send('/note', { method: 'PUT', body: 'new' }), send('/text')])
    return [...before, await read(), await read()]
  })

  t.strictSame(values, ['old', 'old', 'new', 'new'])
  t.strictSame(app.requests, ['GET /note', BATCH, 'GET /note'])
})

async function acrossOrigins (t, addPolicy) {
  const { page } = await openPage(t)
  const api = await createServer(t, {}, async (app) => {
    await addPolicy(app)
    app.get('/marked', async (_request, reply) => reply.headers({ 'x-shown': 1, 'x-hidden': 2 }).send('marked'))
  })
  const [batched, plain] = await page.evaluate(async (origin) => {
    const { createBatchFetch, describeOutcome } = globalThis
    const through = (send) => Promise.all(['/marked', '/json'].map((url) => describeOutcome(send(origin + url))))
    return [await through(createBatchFetch({ url: `${origin}/batch` })), await through(fetch)]
  }, api.origin)
  return { api, batched, plain }
}

t.test('across origins, a result has the type and only the headers that it has alone', async (t) => {
  const { api, batched, plain } = await acrossOrigins(t, (app) => app.register(cors, { exposedHeaders: ['x-shown'] }))

  t.strictSame(batched, plain)
  t.hasStrict(batched[0], { type: 'cors', headers: [['content-type', 'text/plain; charset=utf-8'], ['x-shown', '1']] })
  t.equal(countBatches(api), 1)
})

t.test('where CORS allows only GET, the reads go alone', async (t) => {
  const { api, batched, plain } = await acrossOrigins(t, (app) => app.addHook('onRequest', async (request, reply) => {
    if (request.method === 'GET') reply.header('access-control-allow-origin', '*')
  }))

  t.strictSame(batched, plain)
  t.strictSame([batched[0].status, countBatches(api)], [200, 0])
})

t.test('it batches in a worker', async (t) => {
  const { app, page } = await openPage(t)

  const outcomes = await page.evaluate(() => new Promise((resolve) => {
    new globalThis.Worker('/worker.mjs', { type: 'module' }).onmessage = ({ data }) => resolve(data)
  }))

  t.strictSame([outcomes.map(({ status }) => status), countBatches(app)], [[200, 201], 1])
})
