// One test for each reach in lib/dispatch/internals/. If one fails after an upgrade, that private name has moved.

import { once } from 'node:events'
import { IncomingMessage, ServerResponse } from 'node:http'
import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import cookie from '@fastify/cookie'
import session from '@fastify/session'
import Fastify from 'fastify'
import t from 'tap'
import {
  inheritLaterDecorators, listAncestors, prependOnRequestHook, replaceRawMessages
} from '../../dist/dispatch/internals/fastify.js'
import {
  assertTagSurvives, copyAddedProperties, hideTagInSimulateOption, inheritInjectedFlag, readTag
} from '../../dist/dispatch/internals/inject.js'
import {
  createIncomingMessage, createServerResponse, emitDrain, hasSentHeaders
} from '../../dist/dispatch/internals/node.js'
import { SESSION_ID_PROPERTY } from '../../dist/dispatch/internals/packages.js'
import { signal } from '../helpers/app.mjs'

function createPair () {
  const socket = new PassThrough()
  const req = createIncomingMessage(socket, [], undefined)
  return { socket, req, res: createServerResponse(req) }
}

/** Injects a request whose first hook moves it to a new pair. Resolves to that pair once the handler runs. */
async function injectOntoNewPair (routeOptions) {
  const pair = createPair()
  const reached = signal()
  const app = Fastify()
  app.addHook('onRequest', (_request, reply, done) => {
    replaceRawMessages(reply, pair.req, pair.res)
    done()
  })
  app.get('/', routeOptions, (request, reply) => reached.fire({ ...pair, request, reply }))
  app.inject('/', () => {})
  return reached
}

t.test('Node: a request that no parser has read has its distinct headers and its body', async (t) => {
  const req = createIncomingMessage(new PassThrough(), ['x-a', '1'], Buffer.from('body'))

  t.strictSame({ ...req.headersDistinct }, { 'x-a': ['1'] })
  t.equal(req.complete, true)
  t.equal(await text(req), 'body')
})

t.test('Node: a response writes to the socket that it is given', async (t) => {
  const { socket, res } = createPair()

  res.end('hello')

  t.match(String(socket.read()), /^HTTP\/1\.1 200 OK\r\n.*hello$/s)
})

t.test('Node: a long text reaches the socket apart from the head', async (t) => {
  const { socket, res } = createPair()
  const chunks = []
  socket.write = (chunk) => chunks.push(chunk)
  const body = 'x'.repeat(20_000)

  res.writeHead(200, { 'content-length': body.length })
  res.end(body)

  t.ok(chunks.includes(body))
})

t.test('Node: a response that had to wait can be told to go on', async (t) => {
  const { res } = createPair()
  res.write(Buffer.alloc(2 ** 20))
  const neededDrain = res.writableNeedDrain
  const drained = once(res, 'drain')

  emitDrain(res)

  await drained
  t.strictSame([neededDrain, res.writableNeedDrain], [true, false])
})

t.test("Node: headersSent can be read past a response's own getter", async (t) => {
  const { res } = createPair()
  Object.defineProperty(res, 'headersSent', { value: false })
  const before = hasSentHeaders(res)

  res.writeHead(200)

  t.strictSame([before, hasSentHeaders(res)], [false, true])
})

t.test('inject: a tag in the simulate option reaches the raw request', async (t) => {
  const app = Fastify()
  app.get('/', async ({ raw }) => readTag(raw) ?? 'untagged')

  const tagged = await app.inject({ url: '/', simulate: hideTagInSimulateOption('tagged') })
  const untagged = await app.inject('/')

  t.strictSame([tagged.body, untagged.body], ['tagged', 'untagged'])
})

t.test('inject: the probe for the tag is not routed', async (t) => {
  const routed = []
  const app = Fastify({ rewriteUrl: ({ url }) => routed.push(url) && url })

  assertTagSurvives(app)
  await app.inject('/after')

  t.strictSame(routed, ['/after'])
})

t.test('inject: a mock request has no marks beyond the known ones', async (t) => {
  const app = Fastify({ rewriteUrl: ({ url }) => url })
  const { raw: { req: mock } } = await app.inject('/')
  const req = new IncomingMessage(new PassThrough())
  const keysBefore = Reflect.ownKeys(req)

  copyAddedProperties(mock, req)

  t.strictSame(Reflect.ownKeys(req).filter((key) => !keysBefore.includes(key)), ['originalUrl'])
})

t.test('inject: the flag of an injected request can be passed on', async (t) => {
  const { raw: mocks } = await Fastify().inject('/')
  const req = new IncomingMessage(new PassThrough())
  const res = new ServerResponse(req)

  inheritInjectedFlag(mocks.req, req, res)

  t.strictSame([req.isLightMyRequest, res.isLightMyRequest], [true, true])
  t.equal(mocks.res.isLightMyRequest, true)
})

t.test('Fastify: a reply on a new pair writes there, and runs onResponse', async (t) => {
  const responded = signal()
  const { socket, reply } = await injectOntoNewPair({ onResponse: async () => responded.fire() })

  reply.send('moved')

  await responded
  t.match(String(socket.read()), /moved$/)
})

t.test("Fastify: onTimeout follows the new pair's socket", async (t) => {
  const timedOut = signal()
  const { socket, request } = await injectOntoNewPair({ onTimeout: async (request) => timedOut.fire(request) })

  socket.emit('timeout')

  t.equal(await timedOut, request)
})

t.test("Fastify: onRequestAbort and the signal of handlerTimeout follow the new pair's request", async (t) => {
  const aborted = signal()
  const onRequestAbort = async (_request) => aborted.fire()
  const { req, request } = await injectOntoNewPair({ handlerTimeout: 60_000, onRequestAbort })

  req.destroy()

  await aborted
  t.equal(request.signal.aborted, true)
})

t.test("Fastify: a scope's ancestors are its prototypes", async (t) => {
  const app = Fastify()
  const scopes = {}
  await app.register(async (outer) => {
    outer.register(async (inner) => { Object.assign(scopes, { outer, inner }) })
  })

  const ancestors = listAncestors(scopes.inner)

  t.equal(ancestors.length, 2)
  t.equal(ancestors[0], scopes.outer)
  t.equal(ancestors[1], app)
})

t.test('Fastify: a hook can be put before those of every scope', async (t) => {
  const order = []
  const record = (name) => async () => { order.push(name) }
  const app = Fastify()
  app.addHook('onRequest', record('root'))
  await app.register(async (scope) => {
    scope.addHook('onRequest', record('scope'))
    scope.get('/', record('handler'))
  })

  prependOnRequestHook(app, record('prepended'))
  await app.inject('/')

  t.strictSame(order, ['prepended', 'root', 'scope', 'handler'])
})

t.test('Fastify: a scope can be given the value decorators that its parent gained later', async (t) => {
  const app = Fastify()
  let scope
  await app.register(async (child) => {
    scope = child
    scope.decorateRequest('shadowed', 'own')
    scope.get('/', async (request, reply) => [request.late, reply.late, request.shadowed])
  })
  app.decorateRequest('late', 'request').decorateReply('late', 'reply').decorateRequest('shadowed', 'parent')

  inheritLaterDecorators(scope)
  const response = await app.inject('/')

  t.strictSame(response.json(), ['request', 'reply', 'own'])
})

t.test('Fastify: if a private field moves, the error says so', async (t) => {
  const futureFastify = { version: '5.99.0' }

  t.throws(() => prependOnRequestHook(futureFastify, () => {}), {
    code: 'FST_BATCH_INCOMPATIBLE',
    message: 'does not work with Fastify 5.99.0: fastify.hooks has moved'
  })
})

t.test('@fastify/session: a session without its id property is not saved', async (t) => {
  const store = new Map()
  const app = Fastify()
  app.register(cookie)
  app.register(session, { secret: 'x'.repeat(32), cookie: { secure: false }, store: new session.MemoryStore(store) })
  app.get('/', async (request) => {
    if (request.query.hide) Object.defineProperty(request.session, SESSION_ID_PROPERTY, { value: undefined })
    return 'ok'
  })

  await app.inject('/?hide=1')
  const savedWhenHidden = store.size
  await app.inject('/')

  t.strictSame([savedWhenHidden, store.size], [0, 1])
})
