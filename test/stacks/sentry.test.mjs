import { refused } from '../helpers/loopback-only.mjs'
import { setTimeout as sleep } from 'node:timers/promises'
import * as Sentry from '@sentry/node'
import t from 'tap'

const items = []
Sentry.init({
  dsn: 'http://key@127.0.0.1:9/1',
  tracesSampleRate: 1,
  integrations: (defaults) => defaults.filter(({ name }) => !['Dedupe', 'NodeFetch'].includes(name)),
  transport: () => ({ send: async ([, sent]) => items.push(...sent) && {}, flush: async () => true })
})

// Loaded only now, so that Sentry can instrument them.
const { default: Fastify } = await import('fastify')
const { default: batchPlugin } = await import('../../dist/index.js')
const { listen, testBoth } = await import('../helpers/app.mjs')
const { findRecipes, runRecipe } = await import('../docs/pages.mjs')

const [recipe] = findRecipes('docs/observability.md', 'Sentry')

async function start (t, dispatch) {
  const fastify = Fastify({ forceCloseConnections: true })
  t.teardown(() => fastify.close())
  await runRecipe(recipe, { fastify, Sentry })
  await fastify.register(batchPlugin, { dispatch })
  fastify.post('/login', async () => 'ok')
  fastify.get('/fail/:user', async ({ params: { user } }) => {
    Sentry.setUser({ id: user })
    Sentry.addBreadcrumb({ message: `for ${user}` })
    await sleep(10)
    throw new Error(`failed for ${user}`)
  })
  return listen(fastify)
}

async function sentBy (act) {
  items.length = 0
  await act()
  await sleep(50)
  await Sentry.flush()
  const ofType = (wanted) => items.filter(([{ type }]) => type === wanted).map(([, payload]) => payload)
  const events = ofType('event').map(({ exception, user, breadcrumbs, transaction, request }) => ({
    error: exception.values[0].value,
    user: user.id,
    breadcrumbs: breadcrumbs.map(({ message }) => message),
    transaction,
    request: [request.method, request.url, request.query_string, request.data]
  }))
  const roots = ofType('span').flatMap(({ items }) => items).filter((span) => span.is_segment).map(({ name }) => name)
  return { events: events.sort((a, b) => a.user.localeCompare(b.user)), roots, text: JSON.stringify(ofType('event')) }
}

testBoth(t, 'with the recipe, each event is as if its call had been sent alone', async (t, dispatch) => {
  const origin = await start(t, dispatch)
  const password = ['hunter', 2].join('')
  const body = JSON.stringify({
    login: { method: 'POST', url: '/login', body: { password } },
    a: '/fail/ann?x=1',
    b: '/fail/bob'
  })

  const alone = await sentBy(() => Promise.all(['/fail/ann?x=1', '/fail/bob'].map((url) => fetch(origin + url))))
  const batched = await sentBy(() =>
    fetch(`${origin}/batch`, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  )

  t.strictSame(
    alone.events.map(({ user, breadcrumbs }) => [user, breadcrumbs]),
    [
      ['ann', ['for ann']],
      ['bob', ['for bob']]
    ]
  )
  t.strictSame(batched.events, alone.events)
  t.notMatch(batched.text, password)
  t.strictSame(batched.roots, ['POST /batch'])
  t.strictSame(refused, [])
})

t.test('the recipe has at most ten lines', async (t) => {
  t.ok(recipe.trim().split('\n').length <= 10)
})
