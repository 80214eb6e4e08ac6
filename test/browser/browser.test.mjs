import { existsSync, readFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import serveStatic from '@fastify/static'
import { chromium } from 'playwright-core'
import t from 'tap'
import { buildApp } from '../../examples/app.mjs'
import { thumbnail } from '../../examples/png.mjs'
import { createServer } from '../client/server.mjs'
import { listen } from '../helpers/app.mjs'

const executablePath = process.env.CHROMIUM ??
  process.env.PATH.split(delimiter).flatMap((directory) => ['chromium', 'chromium-browser'].map((name) => join(directory, name))).find(existsSync)
if (executablePath === undefined) throw new Error('Install Chromium, or give its path in CHROMIUM')

const browser = await chromium.launch({ executablePath, args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'] })
t.teardown(() => browser.close())

async function open (t, url) {
  const page = await browser.newPage({ viewport: { width: 1100, height: 630 } })
  t.teardown(() => page.context().close())
  page.on('pageerror', (error) => t.fail(error.message))
  await page.goto(url)
  return page
}

/** The example's page once it has drawn, and the HTTP requests that the server has had. */
async function openExample (t) {
  const app = await buildApp()
  const requests = []
  app.server.on('request', ({ method, url }) => requests.push(`${method} ${url}`))
  const origin = await listen(app)
  t.teardown(() => app.close())
  const page = await open(t, origin)
  await page.getByText('Done', { exact: true }).waitFor()
  return { page, requests }
}

t.test('the page loads 30 resources three ways', async (t) => {
  const { page, requests } = await openExample(t)
  t.equal(requests.filter((request) => request.startsWith('GET /thumbnails/')).length, 30)
  t.equal(requests.filter((request) => request === 'POST /batch').length, 2)
  for (const [way, count] of [['separate', '30 HTTP requests'], ['batched', '1 HTTP request'], ['streamed', '1 HTTP request']]) {
    t.match(await page.textContent(`#${way} p`), new RegExp(`^${count},`))
    const widths = await page.locator(`#${way} img`).evaluateAll((images) => Promise.all(images.map(async (image) => {
      await image.decode()
      return image.naturalWidth
    })))
    t.strictSame(widths, Array(30).fill(16))
  }
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT })
})

t.test('30 fetch calls make one HTTP request, each with its own bytes or failure', async (t) => {
  const { page, requests } = await openExample(t)
  requests.length = 0
  const results = await page.evaluate(async () => {
    const fetch = (await import('fastify-batch/client')).createBatchFetch()
    return Promise.all(Array.from({ length: 30 }, async (_, id) => {
      const response = await fetch(`/thumbnails/${id}`)
      return response.ok ? [...new Uint8Array(await response.arrayBuffer())] : response.status
    }))
  })
  t.strictSame(results, results.map((_, id) => id === 0 ? 404 : [...thumbnail(id)]))
  t.strictSame([results.length, requests], [30, ['POST /batch']])
})

t.test('log in, read me and read my orders in one batch; the cookie is stored but unreadable', async (t) => {
  const { page, requests } = await openExample(t)
  requests.length = 0
  const seen = await page.evaluate(async () => {
    const response = await fetch('/batch', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({
        login: { method: 'POST', url: '/login', body: { name: 'demo', password: 'demo' } },
        me: { url: '/me', dependsOn: ['login'] },
        orders: { url: '/users/{id}/orders', use: { '{id}': '/me/body/id' } }
      })
    })
    return { text: await response.text(), headers: [...response.headers], cookie: document.cookie }
  })
  t.strictSame(requests, ['POST /batch'])
  t.strictSame(JSON.parse(seen.text).orders.body.map(({ item }) => item), ['tea', 'scones'])

  const [cookie] = await page.context().cookies()
  t.hasStrict(cookie, { name: 'session', httpOnly: true })
  t.notMatch(JSON.stringify(seen), cookie.value)
  const statuses = await page.evaluate(async () => {
    const fetch = (await import('fastify-batch/client')).createBatchFetch()
    const calls = ['same-origin', 'omit'].flatMap((credentials) => ['/me', '/users/7/orders'].map((url) => fetch(url, { credentials })))
    return (await Promise.all(calls)).map(({ status }) => status)
  })
  t.strictSame(statuses, [200, 200, 401, 401])
})

t.test("the client's parity table gives the same results as the browser's fetch", async (t) => {
  const app = await createServer(t, {}, async (app) => {
    await app.register(serveStatic, { root: new URL('../../dist/client', import.meta.url), prefix: '/client/' })
    app.get('/', async (_request, reply) => reply.type('text/html').send('<link rel="icon" href="data:,">'))
    app.get('/table.mjs', async (_request, reply) => reply.type('text/javascript').send(readFileSync(new URL('../client/table.mjs', import.meta.url))))
  })
  const page = await open(t, app.origin)
  const { batched, plain, streamBody } = await page.evaluate(async (modules) => {
    const [{ createBatchFetch }, { outcomeOf, requests }] = await Promise.all(modules.map((url) => import(url)))
    const through = (fetch) => Promise.all(requests().map(([, url, init]) => outcomeOf(fetch(url, init))))
    const spied = createBatchFetch({ fetch: async ({ url }) => new Response(url) })
    const upload = () => spied(new Request('/saw', { method: 'POST', body: new Blob(['x']).stream(), duplex: 'half' }))
    const streamBody = await (await Promise.all([upload(), upload()]))[0].text()
    return { batched: await through(createBatchFetch()), plain: await through(fetch), streamBody }
  }, ['/client/index.mjs', '/table.mjs'])
  t.strictSame(batched, plain)
  t.equal(app.requests.filter((request) => request === 'POST /batch').length, 1)
  t.equal(streamBody, `${app.origin}/saw`, 'a stream body goes alone')
})
