// A group of one call, which gets a transaction only if its route has opted in.

import { AsyncLocalStorage } from 'node:async_hooks'
import t from 'tap'
import { listen, run, signal, statuses, testBoth, until } from '../helpers/app.mjs'
import { ATOMIC, listCodes, setUp, write } from './app.mjs'

testBoth(t, 'it commits or rolls back on a route that has opted in', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const results = await run(app, { a: write('a'), bad: write('bad', { group: 'h' }) })

  t.strictSame([statuses(results), results.a.body.transaction], [{ a: 201, bad: 409 }, 1])
  t.strictSame(app.events, ['begin', 'a', 'commit', 'begin', 'bad', 'rollback'])
})

testBoth(t, 'it is a plain call on any other route', async (t, dispatch) => {
  const app = await setUp(t, { dispatch, timeout: 250 })
  const get = (url, more) => ({ url, group: url, ...more })

  const results = await run(app, {
    foo: get('/foo'),
    missing: get('/missing'),
    hang: get('/hang'),
    unsent: get('/{x}', { use: { '{x}': '/foo/body/missing' } })
  })

  t.strictSame([statuses(results), app.events], [{ foo: 200, missing: 404, hang: 504, unsent: 424 }, []])
})

testBoth(t, 'it is checked once, and its hooks run in the async context of `run`', async (t, dispatch) => {
  const storage = new AsyncLocalStorage()
  const seen = []
  const allow = () => seen.push('allow') > 0
  const app = await setUp(t, { dispatch, allow, hook: (transact) => storage.run('hook', transact) })
  app.addHook('onRequest', async ({ batch }) => { if (batch) seen.push(storage.getStore(), batch.transaction) })

  await run(app, { a: write('a') })

  t.strictSame(seen, ['allow', 'hook', { id: 1 }])
})

testBoth(t, 'it starts over when the hook retries', async (t, dispatch) => {
  const app = await setUp(t, { dispatch, hook: (transact) => transact().then(transact) })

  const { a } = await run(app, { a: write('a') })

  t.equal(a.body.transaction, 2)
})

testBoth(t, 'it does not run if its transaction cannot begin', async (t, dispatch) => {
  const app = await setUp(t, { dispatch, hook: () => Promise.reject(new Error('down')) })

  const results = await run(app, { a: write('a') })

  t.strictSame([listCodes(results), app.ran], [['BEGIN_FAILED'], []])
})

const TIME_LIMITS = [['the deadline', { timeout: 250 }], ['its timeout', {}, { handlerTimeout: 20 }]]

for (const [limit, options, routeOptions] of TIME_LIMITS) {
  testBoth(t, `it does not run if ${limit} passes before its transaction begins`, async (t, dispatch) => {
    const answered = signal()
    const app = await setUp(t, { dispatch, hook: (transact) => answered.then(transact), ...options })
    app.post('/work', { ...ATOMIC, ...routeOptions }, async () => ({}))

    const results = await run(app, { a: write('', { url: '/work' }) })
    answered.fire()
    await until(() => app.events.includes('rollback'))

    t.strictSame([statuses(results), app.ran], [{ a: 503 }, []])
  })
}

testBoth(t, 'it does not run if its transaction begins just as its timeout answers', async (t, dispatch) => {
  let begin
  const hook = (transact) => new Promise((resolve) => { begin = () => resolve(transact()) })
  const app = await setUp(t, { dispatch, hook })
  const onSend = (_request, _reply, _payload, done) => {
    done()
    process.nextTick(begin)
  }
  app.post('/work', { ...ATOMIC, handlerTimeout: 20, onSend }, async () => ({}))

  const results = await run(app, { a: write('', { url: '/work' }) })

  t.strictSame([statuses(results), app.ran, app.events], [{ a: 503 }, [], ['begin', 'rollback']])
})

t.test('a hang-up stops it on a route that has not opted in', async (t) => {
  const results = []
  const app = await setUp(t, { onResult: ({ status }) => results.push(status) })
  const caller = new AbortController()
  app.get('/leave', () => { caller.abort() })
  const body = JSON.stringify({ leave: { url: '/leave', group: 'g' } })
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body, signal: caller.signal }

  await t.rejects(fetch(`${await listen(app)}/batch`, init))
  await until(() => results.length > 0)

  t.strictSame([results, app.events], [[504], []])
})

t.test('a redirect commits it, unless an error led there or the group has other calls', async (t) => {
  const app = await setUp(t)
  const redirect = (reply) => reply.redirect('/foo', 303)
  app.post('/redirect', ATOMIC, async (_request, reply) => redirect(reply))
  app.post('/throw', { ...ATOMIC, errorHandler: (_error, _request, reply) => redirect(reply) }, async () => {
    throw new Error('a fault')
  })

  const alone = await run(app, { a: write('', { url: '/redirect' }) })
  const thrown = await run(app, { a: write('', { url: '/throw' }) })
  const withOther = await run(app, { a: write('', { url: '/redirect' }), b: write('b') })

  t.strictSame([alone, thrown, withOther].map(statuses), [{ a: 303 }, { a: 303 }, { a: 303, b: 424 }])
  t.strictSame(app.events, ['begin', 'commit', 'begin', 'rollback', 'begin', 'rollback'])
})
