import { EventEmitter } from 'node:events'
import Fastify from 'fastify'
import t from 'tap'
import {
  injectedExchange, moveHookFirst, moveTimeoutHooks, removeRequestCloseListener, findRootInstance, removeResponseCloseListener, simulateWith
} from '../../dist/dispatch/internals/inject.js'

t.test("a mark in inject's simulate option reaches the raw request", async (t) => {
  const app = Fastify().get('/', async (request) => injectedExchange(request.raw) ?? 'unmarked')
  t.equal((await app.inject({ url: '/', simulate: simulateWith('marked') })).body, 'marked')
  t.equal((await app.inject('/')).body, 'unmarked')
})

t.test("inject's listener for a closed response can be told from the app's, and removed", async (t) => {
  const own = () => {}
  const app = Fastify().get('/', async (_request, { raw }) => {
    const before = raw.on('close', own).listenerCount('close')
    removeResponseCloseListener(raw)
    t.strictSame([before, raw.listeners('close')], [2, [own]])
  })
  await app.inject('/')
})

t.test("inject's is the first listener for a closed request", async (t) => {
  const app = Fastify().get('/', async ({ raw }) => {
    removeRequestCloseListener(raw)
    raw.destroy()
    await new Promise((resolve) => raw.on('close', resolve))
    return 'still answered'
  })
  t.equal((await app.inject('/')).body, 'still answered')
})

t.test("a route's onTimeout hooks can be moved to another socket", async (t) => {
  const onTimeout = async (_request, reply) => { reply.send('timed out') }
  const app = Fastify().get('/', { onTimeout }, ({ socket }) => {
    const other = new EventEmitter()
    moveTimeoutHooks(socket, other)
    other.emit('timeout')
  })
  t.equal((await app.inject('/')).body, 'timed out')
})

t.test("the root is at the top of a scope's prototype chain", async (t) => {
  const app = Fastify()
  await app.register(async (outer) => outer.register(async (inner) => { t.equal(findRootInstance(inner), app) }))
})

t.test('a hook can be moved before those of every scope', async (t) => {
  const order = []
  const note = (name) => async () => { order.push(name) }
  const app = Fastify().addHook('onRequest', note('root'))
  await app.register(async (scope) => scope.addHook('onRequest', note('scope')).get('/', note('handler')))
  const moved = note('moved')
  await app.addHook('onRequest', moved)
  moveHookFirst(app, moved)
  await app.inject('/')
  t.strictSame(order, ['moved', 'root', 'scope', 'handler'])
})

t.test('if Fastify moves its hooks, start-up fails instead of the opt-out', async (t) => {
  t.throws(() => moveHookFirst({ version: '5.99.0' }, () => {}), /does not work with Fastify 5.99.0/)
})
