import batchPlugin from 'fastify-batch'
import { createStore } from './store.mjs'

const CUSTOMER = { id: 7, name: 'Demo' }
const PRODUCTS = ['tea', 'scones', 'jam', 'cream', 'honey', 'coffee', 'cocoa', 'oats', 'figs', 'dates', 'rye', 'salt']
  .map((name, index) => ({ id: index + 1, name, price: 2 + index % 5 }))

const integer = { type: 'integer' }
const string = { type: 'string' }
const objectOf = (properties) => ({ type: 'object', required: Object.keys(properties), properties })

const byId = objectOf({ id: integer })
const order = objectOf({ id: integer, productId: integer, paid: { type: 'boolean' } })
const problem = objectOf({ message: string })

/** A shop with one customer and a batch route of its own. Its schemas are what the pipeline's types come from. */
export async function shop (app) {
  const orders = PRODUCTS.map(({ id }) => ({ id, productId: id, paid: true }))
  const store = createStore({ orders, credit: 10 })
  await app.register(batchPlugin, { basePath: app.prefix, transaction: (run) => store.transact(run) })
  addReads(app, store)
  addCheckout(app, store)
}

const productOf = (id) => PRODUCTS.find((product) => product.id === id)

function addReads (app, store) {
  app.get('/me', {
    schema: { response: { 200: objectOf({ id: integer, name: string, credit: integer }) } }
  }, async () => ({ ...CUSTOMER, credit: store.data.credit }))

  app.get('/users/:id/orders', {
    schema: {
      params: byId,
      querystring: { type: 'object', properties: { limit: { ...integer, minimum: 1 } } },
      response: { 200: { type: 'array', items: order }, 404: problem }
    }
  }, async ({ params, query }, reply) => {
    if (params.id !== CUSTOMER.id) return reply.code(404).send({ message: 'There is no such user' })
    return store.data.orders.slice(0, query.limit)
  })

  app.get('/products/:id', {
    schema: { params: byId, response: { 200: objectOf({ id: integer, name: string, price: integer }), 404: problem } }
  }, async ({ params }, reply) => productOf(params.id) ?? reply.code(404).send({ message: 'There is no such product' }))
}

function addCheckout (app, store) {
  /** In its group's transaction, or else in one of its own. */
  const change = async ({ batch }, work) => batch?.transaction ? work(batch.transaction) : store.transact(work)
  const refuse = (statusCode, message) => { throw Object.assign(new Error(message), { statusCode }) }

  app.post('/orders', {
    config: { batchAtomic: true },
    schema: { body: objectOf({ productId: integer }), response: { 201: order, 404: problem } }
  }, (request, reply) => change(request, ({ orders }) => {
    const product = productOf(request.body.productId) ?? refuse(404, 'There is no such product')
    orders.push({ id: orders.length + 1, productId: product.id, paid: false })
    reply.code(201)
    return orders.at(-1)
  }))

  app.post('/payments', {
    config: { batchAtomic: true },
    schema: { body: objectOf({ orderId: integer }), response: { 200: objectOf({ credit: integer }), 402: problem } }
  }, (request) => change(request, (data) => {
    const unpaid = data.orders.find(({ id, paid }) => id === request.body.orderId && !paid)
    const { price } = productOf(unpaid?.productId) ?? refuse(404, 'There is no such unpaid order')
    if (price > data.credit) refuse(402, 'There is not enough credit')
    unpaid.paid = true
    data.credit -= price
    return { credit: data.credit }
  }))
}
