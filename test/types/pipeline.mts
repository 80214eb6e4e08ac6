import { createPipeline, type Pending, type Run, type RunOptions } from 'fastify-batch/pipeline'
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

// A shape keeps its form. Without `throwOnError`, any value in it may be undefined.
const feed = await run((api) => api.each(api.get('/posts').body.items, (post) => ({
  kind: 'post',
  title: post.title,
  editorId: post.editorId,
  editor: api.when(post.editorId, (id) => api.get('/users/{id}', { path: { id } }).body.name),
  pair: [post.id, api.not(post.editorId)]
})))
is<undefined | Array<{
  kind: 'post'
  title: string | undefined
  editorId: number | null | undefined
  editor: string | undefined
  pair: [number | undefined, boolean | undefined]
}>>()(feed, true)

// With it, a value is undefined only where a success may lack it.
const strictRun = createPipeline<paths>({ throwOnError: true, queryArrays: 'repeat' })
const strict = await strictRun((api) => {
  const profile = api.get('/profile').body
  const posts = api.get('/posts').body.items
  const titles = api.each(posts, (post) => post.title)
  return {
    me: api.get('/me'),
    titles,
    count: posts.length,
    firstTitle: titles[0],
    city: profile.address.city,
    knownCity: api.when(profile.address, (address) => ({ city: address.city })),
    note: api.get('/carts').body[0].note,
    friendIds: api.each(profile.friendIds, (id) => id),
    authors: api.each(posts, (post) => api.get('/users/{id}', { path: { id: post.authorId } })),
    digits: profile.payment.digits,
    friendCount: profile.friendIds.length,
    day: new Date()
  }
})
is<string>()(strict.me.body.name, true)
is<string[]>()(strict.titles, true)
is<number>()(strict.count, true)
is<string | undefined>()(strict.firstTitle, true)
is<string | undefined>()(strict.city, true)
is<{ city: string } | undefined>()(strict.knownCity, true)
is<string | undefined>()(strict.note, true)
is<number[] | undefined>()(strict.friendIds, true)
is<string>()(strict.authors.results[0].body.name, true)
is<string | undefined>()(strict.digits, true)
is<number | undefined>()(strict.friendCount, true)
is<Date>()(strict.day, true)

// The option of a run overrides that of the pipeline.
declare const anyOptions: RunOptions
is<string>()(await run((api) => api.get('/me').body.name, { throwOnError: true }), true)
is<string | undefined>()(await strictRun((api) => api.get('/me').body.name, { throwOnError: false }), true)
is<string | undefined>()(await strictRun((api) => api.get('/me').body.name, anyOptions), true)
is<string>()(await strictRun((api) => api.get('/me').body.name, { job: true }), true)
is<{ id: Promise<number | undefined> }>()(run.stream((api) => ({ id: api.get('/me').body.id })), true)
export const asRun: Run<paths> = run

await run((api) => {
  const posts = api.get('/posts').body.items
  const authorIds = api.each(posts, (post) => post.authorId)
  const order = api.when(posts, () => api.post('/orders', { body: { productId: 1 } }))
  const search = (q: Pending<string>) => api.get('/search', { query: { q } })

  search(api.get('/carts').body[0].note)
  api.get('/users', { query: { id: authorIds }, after: [order] })
  api.get('/users', { query: { id: api.each(posts, (post) => post.editorId) } })
  api.get('/search', { query: new URLSearchParams({ q: 'tea' }), headers: { 'if-match': '1' } })
  api.each(authorIds, (id) => api.get('/users/{id}', { path: { id } }))
  api.each(api.when(posts, () => posts), (post) => search(post.title))
  api.post('/payments', { body: { orderId: order.body.id } })
  api.when(order, (made) => api.post('/payments', { body: { orderId: made.body.id } }))
  api.when(api.not(api.is(posts.length, 0)), () => api.is(posts[0].editorId, null))
  // @ts-expect-error: a nullable value needs api.when
  api.get('/users/{id}', { path: { id: posts[0].editorId } })
  // @ts-expect-error: a plucked array of the wrong type
  api.get('/users', { query: { id: api.each(posts, (post) => post.title) } })
  // @ts-expect-error: a call cannot take a list of objects that api.each has made
  api.put('/cart', { body: { lines: api.each(posts, (post) => ({ productId: post.id })) } })
  // @ts-expect-error: the result of api.when may be undefined
  api.post('/orders', { body: { productId: api.when(posts, () => posts[0].id) } })
  // @ts-expect-error: a call cannot take the length of a string
  api.post('/orders', { body: { productId: posts[0].title.length } })
  // @ts-expect-error: a literal of the wrong type
  api.is(posts[0].id, '1')
  // @ts-expect-error: a plain value is no condition
  api.when(true, () => 1)
  // @ts-expect-error: a call is no condition
  api.when(api.get('/me'), () => 1)
  // @ts-expect-error: the function of api.each must return something
  api.each(posts, () => {})
  // @ts-expect-error: an unknown field of a call
  api.delete('/cart', { params: { id: 1 } })
})

const untypedRows = await createPipeline({ throwOnError: true })((api) => api.each(api.get('/any').body, (row) => ({
  id: row.id,
  more: api.when(api.is(row.kind, 'a'), () => api.get('/more', { query: { ids: api.each(row.ids, (id) => id) } }).body),
  owner: api.when(row.owner, (owner) => api.get('/{id}', { path: { id: owner.id } }).status)
})))
is<Array<{ id: unknown, more: unknown, owner: number | undefined }>>()(untypedRows, true)
