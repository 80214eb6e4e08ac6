import { createPipeline } from 'fastify-batch/pipeline'
import type { paths } from './api.mjs'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true : false
/** `is<number>()(value, true)` compiles only if the value has exactly that type. */
declare function is<Wanted> (): <Given>(value: Given, proof: Same<Given, Wanted>) => void

const run = createPipeline<paths>({ url: '/batch', headers: { authorization: 'a' }, credentials: 'include', fetch })

const { me, orders, products, name, nested } = await run((api) => {
  const me = api.get('/me')
  const orders = api.get('/users/{id}/orders', { path: { id: me.body.id }, query: { limit: 20 } })
  const products = api.each(orders.body, (order) => api.get('/products/{id}', { path: { id: order.productId } }))
  api.each(products.results, (product) => api.get('/search', { query: { q: product.body.name } }))
  api.get('/products/{id}', { path: { id: orders.body[0].productId }, headers: { 'if-match': me.headers.etag } })
  return { me, orders, products, name: me.body.name, nested: [me, 1] }
}, { signal: AbortSignal.timeout(1) })

// Results narrow by `ok` and by `status`.
if (me.ok) is<string>()(me.body.name, true)
if (!me.ok) is<unknown>()(me.body, true)
if (orders.status === 200) is<number>()(orders.body[0].productId, true)
if (orders.status === 404) is<{ message: string }>()(orders.body, true)
if (orders.status === 424) is<unknown>()(orders.body, true)
for (const product of products.results) if (product.ok) is<number>()(product.body.price, true)
is<string | undefined>()(name, true)
is<typeof me>()(nested[0], true)
// @ts-expect-error: it may have failed
is<string>()(me.body.name, true)
// @ts-expect-error: a misspelt field of a result
if (me.ok) is<string>()(me.body.nmae, true)

await run((api) => {
  const me = api.get('/me')
  const orders = api.get('/users/{id}/orders', { path: { id: 1 }, after: [me] })
  // @ts-expect-error: a wrong path
  api.get('/you')
  // @ts-expect-error: a wrong method
  api.post('/me')
  // @ts-expect-error: no parameters
  api.get('/products/{id}')
  // @ts-expect-error: a missing parameter
  api.get('/products/{id}', { path: {} })
  // @ts-expect-error: a missing query
  api.get('/search')
  // @ts-expect-error: a missing body
  api.post('/orders')
  // @ts-expect-error: a pending value of the wrong type
  api.get('/products/{id}', { path: { id: me.body.name } })
  // @ts-expect-error: the same in a body
  api.post('/orders', { body: { productId: me.body.name } })
  // @ts-expect-error: a call is no value
  api.get('/products/{id}', { path: { id: me } })
  // @ts-expect-error: a misspelt pending field
  api.get('/products/{id}', { path: { id: me.body.di } })
  // @ts-expect-error: a misspelt field of an item
  api.each(orders.body, (order) => api.get('/products/{id}', { path: { id: order.productID } }))
  // @ts-expect-error: a misspelt field of a request
  api.get('/users/{id}/orders', { path: { id: 1 }, query: { limt: 1 } })
  // @ts-expect-error: the same in a body
  api.put('/cart', { body: { lines: [], ntoe: '' } })
  // @ts-expect-error: not an array
  api.each(me.body, () => api.get('/me'))
  // @ts-expect-error: a pending array has no length
  api.get('/products/{id}', { path: { id: orders.body.length } })
  // @ts-expect-error: a value is no call
  api.get('/me', { after: [me.body] })
})

const more = await run((api) => {
  const carts = api.get('/carts')
  const [first] = [carts.body[0]]
  const checkout = api.atomic(() => {
    const order = api.post('/orders', { body: { productId: first.lines[0].productId } })
    return { order, payment: api.post('/payments', { body: { orderId: order.body.id } }) }
  })
  api.put('/cart', { body: first })
  return {
    carts,
    checkout,
    saved: api.put('/cart', { body: { note: first.note, lines: [first.lines[1], { productId: 1 }] } }),
    lines: api.each(carts.body, (cart) =>
      api.each(cart.lines, (line) => api.get('/products/{id}', { path: { id: line.productId } }))),
    emptied: api.delete('/cart'),
    bare: api.get('/bare/{name}', { path: { name: 'a' } }),
    logo: api.get('/logo')
  }
})
if (more.carts.status === 409) is<{ reason: string }>()(more.carts.body, true)
if (more.checkout.payment.ok) is<number>()(more.checkout.payment.body.credit, true)
if (more.saved.ok) is<string | undefined>()(more.saved.body.note, true)
if (more.lines.results[0].ok) is<string>()(more.lines.results[0].body.name, true)
if (more.emptied.ok) is<undefined>()(more.emptied.body, true)
if (more.bare.ok) is<unknown>()(more.bare.body, true)
if (more.logo.ok) is<Uint8Array>()(more.logo.body, true)

// Without types, anything goes.
const untyped = await createPipeline()((api) => {
  const list = api.post('/any/{a}', { path: { a: 1 }, query: { b: [1, 2], c: new Date() }, body: new Uint8Array() })
  const items = api.each(list.body.deep[0], (item) => api.get('/{b}', { path: { b: item.id }, query: { c: item } }))
  api.each(items.results, (item) => api.delete('/{c}', { path: { c: item.body.id }, headers: { d: item.status } }))
  return { list, items, part: list.body.part }
})
is<unknown>()(untyped.list.body, true)
is<unknown>()(untyped.part, true)
is<number>()(untyped.items.results[0].status, true)
