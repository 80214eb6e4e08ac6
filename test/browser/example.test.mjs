import t from 'tap'
import { buildApp } from '../../examples/app.mjs'
import { thumbnail } from '../../examples/png.mjs'
import { listen } from '../helpers/app.mjs'
import { launchBrowser } from '../helpers/browser.mjs'

const open = await launchBrowser(t)

/** Opens a page of the example and waits until it has drawn. `requests` lists what the server has received. */
async function openExample (t, path = '/thumbnails.html') {
  const app = await buildApp()
  const requests = []
  app.server.on('request', ({ method, url }) => requests.push(`${method} ${url}`))
  const origin = await listen(app)
  t.teardown(() => app.close())
  const page = await open(t, origin + path)
  await page.getByText('Done', { exact: true }).waitFor()
  return { page, requests }
}

t.test("the shop's page loads the nested feed with separate requests, and with one", async (t) => {
  const { page, requests } = await openExample(t, '/')

  const [separate, pipeline] = await Promise.all(['#separate', '#pipeline'].map((way) =>
    page.locator(`${way} small`).allTextContents()))

  t.equal(pipeline.length, 16)
  t.strictSame(separate, pipeline)
  t.strictSame(await page.locator('article').first().locator('h2, p').allTextContents(), [
    'All about tea',
    'by Ada',
    'Ben: Lovely.',
    'Cleo: I must try this.',
    'Dev: Is it in stock?'
  ])
  t.equal(requests.filter((request) => request.startsWith('GET /shop/')).length, 16)
  t.equal(requests.filter((request) => request === 'POST /shop/batch').length, 1)
  const clip = { x: 0, y: 0, width: 1100, height: 655 }
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT, clip, fullPage: true })
})

t.test('the shop checks out as a group, and keeps no order that it cannot charge for', async (t) => {
  const { page } = await openExample(t, '/')

  for (const receipt of ['Order 13 is paid. Credit left: 4', 'There is not enough credit, so no order was made']) {
    await page.click('#checkout button')
    await page.getByText(receipt).waitFor()
  }

  t.equal(await page.evaluate(async () => (await (await fetch('/shop/users/7/orders')).json()).length), 13)
})

t.test('the page loads 30 resources three ways', async (t) => {
  const { page, requests } = await openExample(t)
  t.equal(requests.filter((request) => request.startsWith('GET /thumbnails/')).length, 30)
  t.equal(requests.filter((request) => request === 'POST /batch').length, 2)
  for (const [way, count] of [
    ['separate', '30 HTTP requests'],
    ['batched', '1 HTTP request'],
    ['streamed', '1 HTTP request']
  ]) {
    t.match(await page.textContent(`#${way} p`), new RegExp(`^${count},`))
    const widths = await page.locator(`#${way} img`).evaluateAll((images) => Promise.all(images.map(async (image) => {
      await image.decode()
      return image.naturalWidth
    })))
    t.strictSame(widths, Array(30).fill(16))
  }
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
    const calls = ['same-origin', 'omit'].flatMap((credentials) =>
      ['/me', '/users/7/orders'].map((url) => fetch(url, { credentials }))
    )
    return (await Promise.all(calls)).map(({ status }) => status)
  })
  t.strictSame(statuses, [200, 200, 401, 401])
})
