// These pipeline programs use only what the latest release offers. Each must give the same result with any pairing of
// that release's and today's pipeline and server.

import Fastify from 'fastify'
import { listen } from '../helpers/app.mjs'

/** Starts the shop that the programs call. `app.orders` lists the writes that were kept. */
export async function startShop (t, plugin, jobs = {}) {
  const app = Object.assign(Fastify({ forceCloseConnections: true }), { orders: [] })
  t.teardown(() => app.close())
  await app.register(plugin, {
    jobs: { owner: () => 'ann', ...jobs },
    async transaction (run) {
      const newOrders = []
      await run(newOrders)
      app.orders.push(...newOrders)
    }
  })

  app.get('/me', async () => ({ id: 7, name: 'Zoë', tags: ['a', 'b'], manager: null }))
  app.get('/carts', async () => [{ ids: [1, 2] }, { ids: [] }, { ids: [404] }])
  app.get('/products/:id', async ({ params: { id } }, reply) => reply.code(id === '404' ? 404 : 200).send({ id }))
  app.get('/logo', async (_request, reply) => reply.type('image/png').send(Buffer.from([0, 255, 128])))
  app.all('/echo', async ({ query, headers, body }) => ({ query, ifMatch: headers['if-match'], body }))
  app.post('/orders', { config: { batchAtomic: true } }, async ({ batch, body }, reply) => {
    if (body.productId === 404) return reply.code(404).send({ message: 'There is no such product' })
    const orders = batch.transaction ?? app.orders
    orders.push(body)
    return reply.code(201).send(body)
  })
  return Object.assign(app, { batchUrl: `${await listen(app)}/batch` })
}

const getProduct = (api, id) => api.get('/products/{id}', { path: { id } })
const postOrder = (api, productId) => api.post('/orders', { body: { productId } })

export const PROGRAMS = {
  'one call': (api) => api.get('/me'),

  'returned members and plain values': (api) => {
    const me = api.get('/me')
    return { name: me.body.name, nested: [me.body.tags[1], me.body.manager, me.body.missing], status: me.status, n: 1 }
  },

  'pending values in the query, headers and body': (api) => {
    const { body: me } = api.get('/me')
    const echo = api.put('/echo', {
      query: { id: me.id, pendingList: me.tags, literalList: [1, me.id], none: null },
      headers: { 'if-match': me.tags[0] },
      body: { owner: me, deep: [{ name: me.name }] }
    })
    return { echo }
  },

  'binary and text bodies': (api) => ({
    logo: api.get('/logo'),
    text: api.post('/echo', { headers: { 'content-type': 'text/plain' }, body: 'é' })
  }),

  'a failed call and its dependents': (api) => {
    const missing = getProduct(api, 404)
    return { missing, reader: getProduct(api, missing.body.id), later: api.get('/me', { after: [missing] }) }
  },

  'a fan-out, and a second one over its results': (api) => {
    const me = api.get('/me')
    const first = api.each(me.body.tags, (tag) => getProduct(api, tag))
    const second = api.each(first.results, (result) => getProduct(api, result.body.id))
    return { first, second }
  },

  'nested fan-outs, which are flattened': (api) => ({
    products: api.each(api.get('/carts').body, (cart) => api.each(cart.ids, (id) => getProduct(api, id)))
  }),

  'a group that commits': (api) => api.atomic(() => {
    const first = postOrder(api, 1)
    return { first, second: postOrder(api, first.body.productId) }
  }),

  'a group that rolls back': (api) => api.atomic(() => ({ undone: postOrder(api, 1), failed: postOrder(api, 404) })),

  'a write that is not returned': (api) => {
    postOrder(api, 2)
    return 'done'
  }
}
