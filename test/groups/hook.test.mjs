// What the `transaction` hook and the plugin tell each other, and how many transactions are open at once.

import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createApp, run, signal, statuses, testBoth, until } from '../helpers/app.mjs'
import { ATOMIC, listCodes, listErrors, setUp, write } from './app.mjs'

const WORK = { method: 'POST', url: '/work', group: 'g' }
const conflict = Object.assign(new Error('a conflict'), { code: '40001', statusCode: 409 })
const throwConflict = () => { throw conflict }
const pair = (a, b) => ({ a: write(a), b: write(b) })

const FAILING_ROUTES = {
  'an async handler': { handler: async () => throwConflict() },
  'a synchronous handler': { handler: throwConflict },
  'a handler that sends it': { handler: (_request, reply) => { reply.send(conflict) } },
  'a hook': { preHandler: async () => throwConflict(), handler: () => ({}) },
  'a handler whose error handler replaces it': {
    handler: throwConflict,
    errorHandler () { throw Object.assign(new Error('another'), { statusCode: 409 }) }
  }
}

for (const [name, route] of Object.entries(FAILING_ROUTES)) {
  testBoth(t, `\`run\` rejects with the error of ${name}`, async (t, dispatch) => {
    let rejection
    const hook = (transact) => transact().catch((error) => { throw (rejection = error) })
    const app = await setUp(t, { dispatch, hook })
    app.post('/work', { ...ATOMIC, ...route })

    const results = await run(app, { a: write('a'), work: WORK })

    t.equal(rejection, conflict)
    t.strictSame([statuses(results), listErrors(app)], [{ a: 424, work: 409 }, []])
  })
}

t.test('a synchronous hook that drops the promise of `run` is logged, and does not end the process', async (t) => {
  const transaction = (run) => {
    run()
    throw new TypeError('Transaction function cannot return a promise')
  }
  const app = await setUp(t, { transaction })

  const results = await run(app, pair('a', 'bad'))
  await sleep(10)

  t.strictSame([statuses(results), app.events], [{ a: 502, b: 502 }, []])
  t.match(listErrors(app), [/must await the promise/])
})

const HOOK_FAILURES = [
  ['b', { rolledBack: true }, ['COMMIT_REFUSED', 'COMMIT_REFUSED']],
  ['b', { rolledBack: 'yes' }, ['COMMIT_FAILED', 'COMMIT_FAILED']],
  ['b', undefined, ['COMMIT_FAILED', 'COMMIT_FAILED']],
  ['bad', { rolledBack: false }, ['COMMIT_FAILED', 'COMMIT_FAILED']],
  ['bad', { rolledBack: true }, ['ROLLED_BACK', undefined]],
  ['bad', {}, ['ROLLED_BACK', undefined]]
]

for (const [last, error, codes] of HOOK_FAILURES) {
  t.test(`a hook that rejects with ${JSON.stringify(error)} after call "${last}" gives ${codes[0]}`, async (t) => {
    const app = await setUp(t, { hook: (transact) => transact().finally(() => Promise.reject(error)) })

    const results = await run(app, pair('a', last))

    t.strictSame([listCodes(results), listErrors(app)], [codes, ['"transaction" failed']])
  })
}

/** Builds an app whose hook notes the `x-name` of each batch that reaches it, and then waits for `resume`. */
async function setUpQueue (t, options) {
  const resume = signal()
  const begun = []
  let arrivals = 0
  const hook = (transact, _run, { headers }) => {
    begun.push(headers['x-name'])
    return resume.then(transact)
  }
  const app = await setUp(t, { hook, routeOptions: { preHandler: async () => { arrivals++ } }, ...options })
  const send = (name) => run(app, pair('a', 'b'), { 'x-name': name })
  const waitForArrivals = (count) => until(() => arrivals === count).then(() => sleep(10))
  return { resume, begun, send, waitForArrivals }
}

for (const [maxGroups, open] of [[2, ['1', '2']], [undefined, ['1', '2', '3', '4']]]) {
  t.test(`with \`maxGroups: ${maxGroups}\`, ${open.length} of four groups begin, and the rest in order`, async (t) => {
    const { resume, begun, send, waitForArrivals } = await setUpQueue(t, { maxGroups })

    const answers = Promise.all(['1', '2', '3', '4'].map(send))
    await waitForArrivals(4)
    const begunAtOnce = [...begun]
    resume.fire()

    t.strictSame((await answers).map(statuses), Array(4).fill({ a: 201, b: 201 }))
    t.strictSame([begunAtOnce, begun], [open, ['1', '2', '3', '4']])
  })
}

t.test('a group gives up waiting at its deadline, and a transaction counts until its hook settles', async (t) => {
  const { resume, begun, send } = await setUpQueue(t, { maxGroups: 1, timeout: 250 })

  await send('stuck')
  const late = await send('late')
  resume.fire()
  const next = await send('next')

  t.strictSame(listCodes(late), ['NOT_STARTED', 'NOT_STARTED'])
  t.strictSame([statuses(next), begun], [{ a: 201, b: 201 }, ['stuck', 'next']])
})

t.test('`maxGroups` must be a positive whole number', async (t) => {
  await t.rejects(createApp(t, { maxGroups: 0 }), { code: 'FST_BATCH_INVALID_OPTION', message: /"maxGroups"/ })
})

t.test('a hook may roll back without passing the error on', async (t) => {
  const app = await setUp(t, { hook: (transact) => transact().catch(() => {}) })

  const results = await run(app, pair('a', 'bad'))

  t.strictSame([statuses(results), listErrors(app)], [{ a: 424, b: 409 }, []])
})
