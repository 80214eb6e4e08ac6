// What every recipe with an explicit handle in docs/groups.md must do on its real database.

import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { findRecipes, runRecipe } from '../docs/pages.mjs'
import { pluginWith, run } from '../helpers/app.mjs'

export const ATOMIC = { config: { batchAtomic: true } }
export const inGroup = (url) => ({ method: 'POST', url, group: 'g' })
export const listStatuses = (results) => Object.values(results).map(({ status }) => status)

/**
 * Builds an app with the recipe under `database.heading`. /notes/:id stores a note, and `route(work)` serves /work.
 *
 * `database` also has the `scope` that the recipe needs, the name of its `getter`, and these functions:
 * `insert(target, id)`, where `target` is what the getter returns, `listNotes()` and `clear()`.
 */
export async function createRecipeApp (t, database, options) {
  const app = Fastify()
  t.teardown(() => app.close())
  await database.clear()
  const [recipe] = findRecipes('docs/groups.md', database.heading)
  const scope = { fastify: app, batchPlugin: pluginWith(options), ...database.scope }
  const getTarget = await runRecipe(recipe, scope, database.getter)
  const insert = async (request, id) => { await database.insert(getTarget(request), id) }
  const route = (work, url = '/work', hooks = {}) =>
    app.post(url, { ...ATOMIC, ...hooks }, (...args) => work(...args).then(() => ({})))
  route((request) => insert(request, Number(request.params.id)), '/notes/:id')
  route(async (_request, reply) => { reply.code(409) }, '/conflict')
  return { app, insert, route, getTarget }
}

export function testRecipe (t, database) {
  const test = (name, options, check) =>
    t.test(`${database.heading}: ${name}`, async (t) => check(t, await createRecipeApp(t, database, options)))

  test('a group is kept whole or not at all, with the rows of its hooks', {}, async (t, { app, insert, route }) => {
    route(async () => {}, '/work', { onResponse: (request) => sleep(10).then(() => insert(request, 2)) })
    const calls = { a: inGroup('/notes/1'), b: inGroup('/work') }

    const failed = await run(app, { ...calls, c: inGroup('/conflict') })
    const keptOfFailed = await database.listNotes()
    const committed = await run(app, calls)

    t.strictSame([listStatuses(failed), keptOfFailed], [[424, 424, 409], []])
    t.strictSame([listStatuses(committed), await database.listNotes()], [[200, 200], [1, 2]])
  })

  test('an error of the database rolls back', {}, async (t, { app }) => {
    const results = await run(app, { a: inGroup('/notes/1'), b: inGroup('/notes/1') })

    t.strictSame([listStatuses(results), await database.listNotes()], [[424, 500], []])
  })

  test('a swallowed error gives no false success', { timeout: 2000 }, async (t, { app, insert, route }) => {
    route((request) => insert(request, 1).catch(() => {}))

    const results = await run(app, { a: inGroup('/notes/1'), b: inGroup('/work') })

    const succeeded = listStatuses(results).map((status) => status === 200)
    const expected = database.goesOnAfterError ? [[true, true], [1]] : [[false, false], []]
    t.strictSame([succeeded, await database.listNotes()], expected)
  })

  test('the handle rejects a query after its group has ended', {}, async (t, { app, insert, route }) => {
    let request
    route(async (current) => { request = current })
    await run(app, { a: inGroup('/work'), b: inGroup('/conflict') })

    await t.rejects(insert(request, 1))

    t.strictSame(await database.listNotes(), [])
  })

  test('thirty groups, of which half fail, lose no write of plain requests', {}, async (t, { app }) => {
    const ids = Array.from({ length: 30 }, (_, index) => index)
    const sendGroup = (id) =>
      run(app, { a: inGroup(`/notes/${id}`), b: inGroup(id < 15 ? `/notes/${100 + id}` : '/conflict') })
    const sendPlain = (id) => sleep(id).then(() => app.inject({ method: 'POST', url: `/notes/${200 + id}` }))

    const [answers] = await Promise.all([Promise.all(ids.map(sendGroup)), ...ids.map(sendPlain)])

    const committed = ids.slice(0, 15)
    t.strictSame(answers.map(listStatuses), ids.map((id) => id < 15 ? [200, 200] : [424, 409]))
    t.strictSame(await database.listNotes(), [
      ...committed, ...committed.map((id) => 100 + id), ...ids.map((id) => 200 + id)
    ])
  })
}
