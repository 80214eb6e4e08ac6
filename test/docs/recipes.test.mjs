import { setTimeout as sleep } from 'node:timers/promises'
import DataLoader from 'dataloader'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { createApp, manyCalls, pluginWith, run, signal, testBoth } from '../helpers/app.mjs'
import { findRecipes, runRecipe } from './pages.mjs'

t.test('a batch authenticates once, and again after a login', async (t) => {
  const app = Fastify()
  const lookups = []
  const authenticate = async ({ headers }) => lookups.push(headers.cookie) && { name: headers.cookie }
  const [recipe] = findRecipes('docs/recipes.md', 'Authenticating once per batch')
  await runRecipe(recipe, { fastify: app, batchPlugin, authenticate })
  app.get('/me', async ({ user }) => user.name)
  app.get('/login', async (_request, reply) => reply.header('set-cookie', 'user=bob').send())
  const calls = { a: '/me', b: '/me', login: '/login', after: { url: '/me', dependsOn: ['login'] } }

  const { a, b, after } = await run(app, calls, { cookie: 'user=ann' })

  t.strictSame([a.body, b.body, after.body], ['user=ann', 'user=ann', 'user=bob'])
  t.strictSame(lookups, ['user=ann', 'user=bob'])
})

/** Even products are Ann's and odd ones Bob's. A hook turns product 0 away. */
t.test('the recipe for a hook with a pool gives back the connection of a call that was cut off', async (t) => {
  const fastify = Fastify()
  const [batchEnded, released] = [signal(), signal()]
  const pool = { connect: () => batchEnded.then(() => ({ release: released.fire })) }
  const [recipe] = findRecipes('docs/security.md', 'Hooks that should skip the batch route')
  await runRecipe(recipe, { fastify, batchPlugin: pluginWith({ timeout: 50 }), pool, authenticate: () => {} })
  fastify.get('/foo', async () => ({}))

  const { foo } = await run(fastify, { foo: '/foo' })
  batchEnded.fire()

  t.equal(foo.status, 504)
  await t.resolves(released)
})

t.test('the recipe that identifies the caller gives a batch its owner, and refuses nobody', async (t) => {
  const fastify = Fastify()
  t.teardown(() => fastify.close())
  const authenticate = async (request) => {
    if (request.headers.authorization === undefined) throw new Error('Log in')
    request.user = { id: request.headers.authorization }
  }
  const [, recipe] = findRecipes('docs/security.md', 'Hooks that should skip the batch route')
  await runRecipe(recipe, { fastify, batchPlugin, authenticate })
  let runs = 0
  fastify.post('/count', async () => ++runs)
  const calls = { count: { method: 'POST', url: '/count' } }
  const keyed = { authorization: 'ann', 'idempotency-key': 'k' }

  const results = [await run(fastify, calls, keyed), await run(fastify, calls, keyed), await run(fastify, calls)]

  t.strictSame(results.map(({ count }) => count.body), [1, 1, 2])
})

async function setUpProducts (t, dispatch) {
  const fastify = await createApp(t, { dispatch })
  const queries = []
  fastify.addHook('onRequest', async (request, reply) => {
    await (request.params.id % 3 === 0 ? sleep(1) : new Promise(setImmediate))
    request.user = request.headers.authorization
    if (request.params.id === '0') return reply.code(403).send()
  })
  fastify.get('/ids', async () => Array.from({ length: 20 }, (_, index) => index + 1))
  const findProducts = async (ids) => queries.push(ids) && ids.map((id) => ({ id, owner: id % 2 ? 'bob' : 'ann' }))
  const mayRead = (user, { owner }) => user === owner
  const [recipe] = findRecipes('docs/recipes.md', 'One query for many calls')
  await runRecipe(recipe, { fastify, DataLoader, findProducts, mayRead })
  return { app: fastify, queries }
}

testBoth(t, '20 calls make one query for each caller, and each is checked alone', async (t, dispatch) => {
  const { app, queries } = await setUpProducts(t, dispatch)
  const calls = manyCalls(21, (id) => `/products/${id}`)

  const [ann, bob] = await Promise.all(['ann', 'bob'].map((authorization) => run(app, calls, { authorization })))

  const alternating = (even, odd) => Array.from({ length: 21 }, (_, id) => id === 0 ? 403 : id % 2 ? odd : even)
  t.strictSame(queries.map(({ length }) => length), [20, 20])
  t.strictSame(Object.values(ann).map(({ status }) => status), alternating(200, 404))
  t.strictSame(Object.values(bob).map(({ status }) => status), alternating(404, 200))
})

testBoth(t, 'so does a fan-out of 20, and a lone request has a loader of its own', async (t, dispatch) => {
  const { app, queries } = await setUpProducts(t, dispatch)
  const lone = (id) => app.inject({ url: `/products/${id}`, headers: { authorization: 'ann' } })

  await run(app, { ids: '/ids', all: { each: '/ids/body', url: '/products/{id}', use: { '{id}': 'item' } } })
  const responses = await Promise.all([lone(2), lone(4)])

  t.strictSame(queries.map(({ length }) => length), [20, 1, 1])
  t.strictSame(responses.map((response) => response.json().id), ['2', '4'])
})
