import { createRequire } from 'node:module'
import { afterCommit } from 'fastify-batch'
import t from 'tap'
import { findRecipes, runRecipe } from '../docs/pages.mjs'
import { run, signal, statuses, testBoth, until } from '../helpers/app.mjs'
import { ATOMIC, listErrors, setUp, write } from './app.mjs'

const RECEIPT = { method: 'POST', url: '/receipts', group: 'g' }

/** Builds an app with the route that docs/groups.md shows. */
async function setUpReceipts (t, options) {
  const app = await setUp(t, options)
  const [recipe] = findRecipes('docs/groups.md', 'Work after the commit')
  const sendMail = () => app.events.push('mail')
  await runRecipe(recipe, { fastify: app, afterCommit, saveReceipt: async () => ({}), sendMail })
  return app
}

t.test('`require` gives it too', async (t) => {
  t.equal(createRequire(import.meta.url)('fastify-batch').afterCommit, afterCommit)
})

testBoth(t, 'it runs after the commit, and before the calls that depend on the group', async (t, dispatch) => {
  const app = await setUpReceipts(t, { dispatch })

  await run(app, { receipt: RECEIPT, b: write('b'), after: write('after', { group: null, dependsOn: ['b'] }) })

  t.strictSame(app.events, ['begin', 'b', 'commit', 'mail', 'after'])
})

t.test('it runs at once outside a group', async (t) => {
  const app = await setUpReceipts(t)

  await app.inject({ method: 'POST', url: '/receipts' })
  await run(app, { receipt: { ...RECEIPT, group: null } })

  t.strictSame(app.events, ['mail', 'mail'])
})

const fail = () => { throw new Error('a fault') }

const OUTCOMES = [
  ['a rollback', 'bad', undefined, 0],
  ['a failed commit', 'b', (transact) => transact().then(fail), 0],
  ['a retry', 'b', (transact) => transact().then(transact), 1]
]

for (const [name, last, hook, mails] of OUTCOMES) {
  t.test(`it runs ${mails} times after ${name}`, async (t) => {
    const app = await setUpReceipts(t, { hook })

    await run(app, { receipt: RECEIPT, last: write(last) })

    t.equal(app.events.filter((event) => event === 'mail').length, mails)
  })
}

t.test('it runs after a commit that outlasts the deadline', async (t) => {
  const answered = signal()
  const app = await setUpReceipts(t, { timeout: 250, hook: (transact) => transact().then(() => answered) })

  const results = await run(app, { receipt: RECEIPT })
  answered.fire()
  await until(() => app.events.includes('mail'))

  t.strictSame(statuses(results), { receipt: 504 })
})

t.test('its callbacks run in order and without the handle, and their failures are logged', async (t) => {
  const app = await setUp(t)
  const seen = []
  app.post('/receipts', ATOMIC, async (request) => {
    afterCommit(request, fail)
    afterCommit(request, async () => fail(seen.push(request.batch.transaction)))
    afterCommit(request, () => afterCommit(request, () => seen.push('nested')))
    return {}
  })

  const results = await run(app, { receipt: RECEIPT })

  t.strictSame([statuses(results), seen], [{ receipt: 200 }, [undefined, 'nested']])
  t.strictSame(listErrors(app), Array(2).fill('a callback of "afterCommit" failed'))
})

t.test('after a rollback, leftover work still has the handle, and its callback is dropped', async (t) => {
  const app = await setUp(t)
  let request
  app.post('/receipts', ATOMIC, async (current) => fail(request = current))
  await run(app, { receipt: RECEIPT })

  afterCommit(request, () => app.events.push('mail'))

  t.strictSame([request.batch.transaction, app.events], [{ id: 1 }, ['begin', 'rollback']])
})

t.test('wrong arguments throw', async (t) => {
  for (const args of [[], [() => {}], [{ log: console }, Promise.resolve()]]) {
    t.throws(() => afterCommit(...args), TypeError)
  }
})
