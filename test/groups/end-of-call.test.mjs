// When the work of a call has ended, so that the next call may start and the transaction may end.

import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { run, signal, statuses, testBoth, until } from '../helpers/app.mjs'
import { ATOMIC, listCodes, listErrors, setUp, write } from './app.mjs'

const WORK = { method: 'POST', url: '/work', group: 'g' }
const fail = () => { throw new Error('a fault') }

/** Each returns the options of a route that answers 200 and calls `work` afterwards. */
const LINGERING_ROUTES = {
  'an async `onResponse` hook': (work) => ({ handler: async () => ({}), onResponse: async () => { await work() } }),
  'a chain of callback-style `onResponse` hooks': (work) => ({
    handler: async () => ({}),
    onResponse: [(_request, _reply, done) => { setImmediate(done) }, (_request, _reply, done) => { work().then(done) }]
  }),
  'a handler that has hijacked and ended the reply': (work) => ({
    async handler (_request, reply) {
      reply.hijack().raw.end()
      await work()
    }
  }),
  'a handler that has awaited its reply': (work) => ({
    onSend: async () => {},
    async handler (_request, reply) {
      await reply.send({})
      await work()
    }
  }),
  'a hook that has answered': (work) => ({
    handler: fail,
    async preHandler (_request, reply) {
      await reply.send({})
      await work()
    }
  }),
  'an error handler that has answered': (work) => ({
    handler: fail,
    async errorHandler (_error, _request, reply) {
      reply.code(200).send({})
      await work()
    }
  })
}

for (const [name, describeRoute] of Object.entries(LINGERING_ROUTES)) {
  testBoth(t, `the next call and the commit wait for ${name}`, async (t, dispatch) => {
    const app = await setUp(t, { dispatch })
    app.post('/work', { ...ATOMIC, ...describeRoute(() => sleep(10).then(() => { app.events.push('late') })) })

    await run(app, { first: WORK, b: write('b'), last: WORK })

    t.strictSame(app.events, ['begin', 'late', 'b', 'late', 'commit'])
    t.strictSame(listErrors(app), [])
  })
}

t.test('a hook that never finishes is logged, and the group commits', async (t) => {
  const app = await setUp(t)
  app.post('/work', { ...ATOMIC, onResponse: () => {} }, async () => ({}))

  const results = await run(app, { a: write('a'), work: WORK })

  t.strictSame(statuses(results), { a: 201, work: 200 })
  t.match(app.logs.filter(({ level }) => level === 50), [{ msg: /did not finish/, hooks: ['onResponse'] }])
})

t.test('after the deadline, a callback has the whole `timeout` and not only the short wait', async (t) => {
  const app = await setUp(t, { timeout: 60_000 })
  const caller = new AbortController()
  app.post('/work', ATOMIC, (_request, reply) => {
    caller.abort()
    reply.raw.on('close', () => sleep(1100).then(() => reply.send(app.events.push('late'))))
  })
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, signal: caller.signal }

  await t.rejects(fetch(`${origin}/batch`, { ...init, body: JSON.stringify({ work: WORK }) }))
  await until(() => app.events.includes('rollback'))

  t.strictSame(app.events, ['begin', 'late', 'rollback'])
})

function * failAfterOneChunk () {
  yield 'chunk'
  fail()
}

function * repeatChunk () {
  for (;;) yield 'chunk'
}

const BROKEN_RESPONSES = {
  'a stream that fails': async (_request, reply) => reply.send(Readable.from(failAfterOneChunk())),
  'a stream that is too long': async () => Readable.from(repeatChunk()),
  'a web stream that is too long': (_request, reply) => reply.send(new Response('x'.repeat(1000))),
  'a pipe to the raw response': (_request, reply) => { Readable.from(repeatChunk()).pipe(reply.hijack().raw) }
}

for (const [name, handler] of Object.entries(BROKEN_RESPONSES)) {
  testBoth(t, `${name} rolls the group back at once`, async (t, dispatch) => {
    const app = await setUp(t, { dispatch, maxCallBytes: 100 })
    app.post('/work', ATOMIC, handler)

    const results = await run(app, { a: write('a'), work: WORK })

    t.strictSame([results.a.status, app.events], [424, ['begin', 'a', 'rollback']])
    t.notMatch(listErrors(app).join(), /did not/)
  })
}

const THROWS_AFTER_SENDING = {
  'an async handler': (status) => async (_request, reply) => {
    reply.code(status).send({})
    fail(await sleep(5))
  },
  'a hijacking handler': (status) => async (_request, reply) => {
    reply.hijack().raw.writeHead(status).end()
    fail()
  },
  'a synchronous handler': (status) => (_request, reply) => fail(reply.code(status).send({}))
}

for (const [name, createHandler] of Object.entries(THROWS_AFTER_SENDING)) {
  testBoth(t, `${name} that throws after a 2xx rolls the group back`, async (t, dispatch) => {
    const app = await setUp(t, { dispatch })
    app.post('/work', ATOMIC, createHandler(200))

    const results = await run(app, { a: write('a'), work: WORK, c: write('c') })

    t.strictSame(listCodes(results), Array(3).fill('COMMIT_REFUSED'))
    t.strictSame(app.events, ['begin', 'a', 'rollback'])
  })

  t.test(`${name} that throws after a failure keeps its result`, async (t) => {
    const app = await setUp(t)
    app.post('/work', ATOMIC, createHandler(404))

    t.strictSame(statuses(await run(app, { a: write('a'), work: WORK })), { a: 424, work: 404 })
  })
}

t.test('a call that waits for earlier work does not start after the deadline', async (t) => {
  const app = await setUp(t, { timeout: 200 })
  const answered = signal()
  app.post('/work', ATOMIC, async (_request, reply) => {
    reply.send({})
    await answered
  })

  await run(app, { work: WORK, b: write('b') })
  answered.fire()
  await until(() => app.events.includes('rollback'))

  t.strictSame(app.events, ['begin', 'rollback'])
})
