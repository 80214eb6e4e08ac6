// Every function of a route runs in the group of its own request, whichever async context Fastify calls it from.
// This rests on the private names in lib/dispatch/internals/route-functions.ts, and fails if one of them moves.

import { AsyncResource } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterCommit } from 'fastify-batch'
import t from 'tap'
import { wrapRouteFunctions } from '../../dist/dispatch/internals/route-functions.js'
import { getGroupContext, runInGroupContext, useGroupContext } from '../../dist/dispatch/transaction/group-context.js'
import { MemoryStore } from '../../dist/jobs/stores/memory.js'
import { post, run, statuses, testBoth } from '../helpers/app.mjs'
import { ATOMIC, setUp, write } from './app.mjs'

const WORK = { method: 'POST', url: '/work', group: 'g', body: {} }
const HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization', 'onSend', 'onResponse']
const STEPS = [...HOOKS, 'handler', 'onError', 'errorHandler'].sort()

const enterGroup = (name, work) => runInGroupContext({ connections: new Map([['pool', name]]) }, work)
const readGroup = () => getGroupContext()?.connections.get('pool')

/** Builds an app whose hook enters a context, as an adapter's does. */
function setUpAdapter (t, dispatch) {
  useGroupContext()
  return setUp(t, { dispatch, hook: (transact) => enterGroup('own', transact) })
}

t.test('a route that a group has used still serves plain requests in an app without an adapter', async (t) => {
  const app = await setUp(t)
  await run(app, { a: write('a') })

  const response = await app.inject({ method: 'POST', url: '/write/b' })

  t.strictSame([response.statusCode, app.events], [201, ['begin', 'a', 'commit', 'b']])
})

testBoth(t, 'no callback moves a request into another group or out of its own', async (t, dispatch) => {
  const app = await setUpAdapter(t, dispatch)
  const foreign = enterGroup('foreign', () => new AsyncResource('Driver'))
  let seen
  const createHook = (name) => (...args) => {
    seen.set(name, readGroup())
    setImmediate(() => foreign.runInAsyncScope(args.at(-1)))
  }
  app.post('/work', {
    ...ATOMIC,
    ...Object.fromEntries([...HOOKS, 'onError'].map((name) => [name, createHook(name)])),
    handler (_request, reply) {
      seen.set('handler', readGroup())
      foreign.runInAsyncScope(() => reply.send(new Error('a fault')))
    },
    errorHandler (_error, _request, reply) {
      seen.set('errorHandler', readGroup())
      foreign.runInAsyncScope(() => reply.code(200).send({}))
    }
  })
  const observe = async (send) => {
    seen = new Map()
    await send()
    return [[...seen.keys()].sort(), new Set(seen.values())]
  }

  const plain = await observe(() => app.inject(WORK))
  const grouped = await observe(() => run(app, { work: WORK }))

  t.strictSame(plain, [STEPS, new Set([undefined])])
  t.strictSame(grouped, [STEPS, new Set(['own'])])
})

testBoth(t, 'a lazy query that a handler returns runs once, in the group', async (t, dispatch) => {
  const app = await setUpAdapter(t, dispatch)
  const runs = []
  app.post('/work', ATOMIC, () => ({ then: (resolve) => resolve(runs.push(readGroup())) }))

  await run(app, { work: WORK })

  t.strictSame(runs, ['own'])
})

testBoth(t, 'a request that a call injects joins its group, and may fail without failing it', async (t, dispatch) => {
  const app = await setUpAdapter(t, dispatch)
  app.post('/work', ATOMIC, async () => (await app.inject('/inner')).statusCode)
  app.get('/inner', {
    onResponse: async () => { app.events.push(await sleep(10).then(readGroup)) },
    async handler (request) {
      afterCommit(request, () => app.events.push(`after the commit: ${readGroup()}`))
      throw new Error('a fault')
    }
  })

  const results = await run(app, { work: WORK })

  t.strictSame([statuses(results), results.work.body], [{ work: 200 }, 500])
  t.strictSame(app.events, ['begin', 'own', 'commit', 'after the commit: undefined'])
})

t.test('a Fastify whose route context has moved is reported', async (t) => {
  t.throws(() => wrapRouteFunctions({ server: { version: '9.0.0' } }), /9\.0\.0.*fastify\.context/)
})

t.test("a job's record is written outside the group", async (t) => {
  const groupsSeen = new Set()
  const store = new MemoryStore()
  const { write: writeEntries } = store
  store.write = (...args) => {
    groupsSeen.add(readGroup())
    return writeEntries.apply(store, args)
  }
  useGroupContext()
  const app = await setUp(t, { hook: (transact) => enterGroup('own', transact), jobs: { owner: () => 'ann', store } })

  await post(app, { a: write('a'), b: write('b') }, { prefer: 'respond-async, wait=10' })

  t.strictSame([app.events, groupsSeen], [['begin', 'a', 'b', 'commit'], new Set([undefined])])
})
