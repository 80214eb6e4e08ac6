// A shop with one customer, a blog, and a batch route of its own. The pipeline's types come from its schemas.

import { Type } from '@sinclair/typebox'
import batchPlugin from 'fastify-batch'
import { createBlogData } from './blog-data.mjs'
import { blog } from './blog.mjs'
import { throwHttpError } from './http-error.mjs'
import { createStore } from './store.mjs'

const CUSTOMER = { id: 7, name: 'Demo' }
const PRODUCTS = ['tea', 'scones', 'jam', 'cream', 'honey', 'coffee', 'cocoa', 'oats', 'figs', 'dates', 'rye', 'salt']
  .map((name, index) => ({ id: index + 1, name, price: 2 + index % 5 }))

const Id = Type.Integer()
const Money = Type.Integer()
const ById = Type.Object({ id: Id })
const Customer = Type.Object({ id: Id, name: Type.String(), credit: Money })
const Product = Type.Object({ id: Id, name: Type.String(), price: Money })
const Order = Type.Object({ id: Id, productId: Id, paid: Type.Boolean() })
const Problem = Type.Object({ message: Type.String() })

export async function shop (app) {
  const orders = PRODUCTS.map(({ id }) => ({ id, productId: id, paid: true }))
  const store = createStore({ orders, credit: 10, ...createBlogData() })
  await app.register(batchPlugin, {
    basePath: app.prefix,
    transaction: (run) => store.transact(run),
    jobs: { owner: () => String(CUSTOMER.id), keys: true }
  })
  addReads(app, store)
  addCheckout(app, store)
  await app.register(blog, { store, customerId: CUSTOMER.id })
}

function findProduct (id) {
  return PRODUCTS.find((product) => product.id === id) ?? throwHttpError(404, 'There is no such product')
}

function addReads (app, store) {
  app.get('/me', {
    schema: { response: { 200: Customer } }
  }, async (request) => ({ ...CUSTOMER, credit: store.read(request).credit }))

  app.get('/users/:id/orders', {
    schema: {
      params: ById,
      querystring: Type.Object({ limit: Type.Optional(Type.Integer({ minimum: 1 })) }),
      response: { 200: Type.Array(Order), 404: Problem }
    }
  }, async (request) => {
    if (request.params.id !== CUSTOMER.id) throwHttpError(404, 'There is no such user')
    return store.read(request).orders.slice(0, request.query.limit)
  })

  app.get('/products/:id', {
    schema: { params: ById, response: { 200: Product, 404: Problem } }
  }, async ({ params }) => findProduct(params.id))
}

function addCheckout (app, store) {
  app.post('/orders', {
    config: { batchAtomic: true },
    schema: { body: Type.Object({ productId: Id }), response: { 201: Order, 404: Problem } }
  }, (request, reply) => store.change(request, ({ orders }) => {
    orders.push({ id: orders.length + 1, productId: findProduct(request.body.productId).id, paid: false })
    reply.code(201)
    return orders.at(-1)
  }))

  app.post('/payments', {
    config: { batchAtomic: true },
    schema: { body: Type.Object({ orderId: Id }), response: { 200: Type.Object({ credit: Money }), 402: Problem } }
  }, (request) => store.change(request, (data) => {
    const order = data.orders.find(({ id, paid }) => id === request.body.orderId && !paid)
    if (!order) throwHttpError(404, 'There is no such unpaid order')
    const { price } = findProduct(order.productId)
    if (price > data.credit) throwHttpError(402, 'There is not enough credit')
    order.paid = true
    data.credit -= price
    return { credit: data.credit }
  }))
}
