// Runs the typed screens of test/types/pipeline-screens.mts against the example's shop, whose schemas are TypeBox.

import { readFileSync } from 'node:fs'
import { QueryClient } from '@tanstack/query-core'
import { transform } from 'esbuild'
import Fastify from 'fastify'
import t from 'tap'
import { shop } from '../../examples/shop.mjs'
import { listen, signal } from '../helpers/app.mjs'
import { createWatchedPipeline } from './set-up.mjs'

const ADMIN = 1
const MEMBER = 2
const NOBODY = 99

const source = readFileSync(new URL('../types/pipeline-screens.mts', import.meta.url), 'utf8')
const { code } = await transform(source, { loader: 'ts' })
const screens = await import(`data:text/javascript,${encodeURIComponent(code)}`)

/** `calls` lists the calls that have run. The report waits until `releaseReport` is called. */
async function setUp (t, options = { throwOnError: true }) {
  const app = Fastify({ forceCloseConnections: true })
  const calls = []
  const reportMayRun = signal()
  t.teardown(() => app.close())
  app.addHook('onRequest', async ({ batch, method, url }) => {
    if (batch) calls.push(`${method} ${url}`)
    if (url === '/report') await reportMayRun
  })
  await app.register(shop)
  const get = async (url) => (await app.inject(url)).json()
  const pipeline = createWatchedPipeline(`${await listen(app)}/batch`, options)
  return { calls, get, releaseReport: reportMayRun.fire, ...pipeline }
}

t.test('a feed of 40 posts, each with its author and three comments with theirs', async (t) => {
  const { run, batches, get } = await setUp(t)
  const getPerson = async (id) => {
    const { name, avatar } = await get(`/users/${id}`)
    return { name, avatar }
  }
  const expected = await Promise.all((await get('/posts?limit=40')).items.map(async (post) => ({
    title: post.title,
    author: await getPerson(post.authorId),
    comments: await Promise.all((await get(`/posts/${post.id}/comments`)).map(async ({ text, authorId }) =>
      ({ text, author: await getPerson(authorId) })))
  })))

  const feed = await screens.loadFeed(run, 40)

  t.equal(feed.flatMap(({ comments }) => comments).length, 120)
  t.strictSame(feed, expected)
  t.equal(batches.length, 1)
})

t.test('a nullable editor', async (t) => {
  const { run, batches, calls } = await setUp(t)

  const editors = await screens.loadEditors(run)

  t.strictSame(editors, [undefined, { name: 'Ada', avatar: '/thumbnails/1' }])
  t.strictSame(calls, ['GET /posts?limit=2', 'GET /users/1'])
  t.equal(batches.length, 1)
})

t.test('the next page by a nullable cursor', async (t) => {
  const { run, batches, calls } = await setUp(t)

  const twoPages = await screens.loadTwoPages(run, 2)
  const onlyPage = await screens.loadTwoPages(run, 100)

  t.strictSame(twoPages, { first: [1, 2], second: [3, 4] })
  t.equal(onlyPage.first.length, 45)
  t.equal(onlyPage.second, undefined)
  t.equal(calls.length, 3)
  t.equal(batches.length, 2)
})

t.test('a call only for admins', async (t) => {
  const { run, batches, calls } = await setUp(t)

  t.strictSame(await screens.loadPermissionsIfAdmin(run, ADMIN), ['edit', 'delete'])
  t.equal(await screens.loadPermissionsIfAdmin(run, MEMBER), undefined)

  t.strictSame(calls, ['GET /users/1', 'GET /users/1/permissions', 'GET /users/2'])
  t.equal(batches.length, 2)
})

t.test('an optional call that may be 403 or 404', async (t) => {
  const { run, batches } = await setUp(t)
  const none = { permissions: undefined, isForbidden: false, isUnknown: false }

  t.strictSame(await screens.loadAccess(run, ADMIN), { ...none, permissions: ['edit', 'delete'] })
  t.strictSame(await screens.loadAccess(run, MEMBER), { ...none, isForbidden: true })
  t.strictSame(await screens.loadAccess(run, NOBODY), { ...none, isUnknown: true })
  t.equal(batches.length, 3)
})

t.test('a list, then one bulk call with its ids', async (t) => {
  const { run, batches, calls } = await setUp(t)

  t.strictSame(await screens.loadAuthorsInBulk(run, 0), ['Ada', 'Ben', 'Cleo'])
  t.equal(await screens.loadAuthorsInBulk(run, 100), undefined)

  t.strictSame(calls.filter((call) => call.includes('/users')), ['GET /users?id=1&id=2&id=3'])
  t.equal(batches.length, 2)
})

t.test("two of an author's forty fields", async (t) => {
  const { run, responses, get } = await setUp(t)

  const person = await screens.loadPerson(run, ADMIN)

  t.equal(Object.keys(await get('/users/1')).length, 40)
  t.strictSame(person, { name: 'Ada', avatar: '/thumbnails/1' })
  t.strictSame(JSON.parse(await responses[0]), { 'call 1': { status: 200, headers: {}, body: person } })
  t.equal(responses.length, 1)
})

t.test('create it if the read was a 404', async (t) => {
  const { run, batches, calls } = await setUp(t)

  t.strictSame(await screens.ensureTag(run, 'jam'), { name: 'jam', isNew: true })
  t.strictSame(await screens.ensureTag(run, 'jam'), { name: 'jam', isNew: false })

  t.strictSame(calls, ['GET /tags/jam', 'POST /tags', 'GET /tags/jam'])
  t.equal(batches.length, 2)
})

t.test('a parent and its children, all or nothing, where one child is conditional', async (t) => {
  const { run, batches, get } = await setUp(t)
  const listComments = async (id) => (await get(`/posts/${id}/comments`)).map(({ text }) => text)

  const approved = await screens.publish(run, ADMIN, ['a', 'b'])
  const unapproved = await screens.publish(run, MEMBER, ['c'])
  await t.rejects(screens.publish(run, ADMIN, ['d', '']), { status: 400, body: { code: 'FST_ERR_VALIDATION' } })

  t.strictSame(await listComments(approved), ['a', 'b', 'Approved'])
  t.strictSame(await listComments(unapproved), ['c'])
  t.strictSame((await get(`/posts?cursor=${unapproved}`)).items, [])
  t.strictSame(await listComments(unapproved + 1), [])
  t.equal(batches.length, 3)
})

t.test('the first result is there before a slow one arrives', async (t) => {
  const { run, batches, releaseReport } = await setUp(t)

  const { name, postCount } = screens.streamDashboard(run)

  t.equal(await name, 'Demo')
  releaseReport()
  t.equal(await postCount, 45)
  t.equal(batches.length, 1)
})

t.test('a TanStack Query whose failed call is an error', async (t) => {
  const { run, batches } = await setUp(t, {})
  const client = new QueryClient()
  t.teardown(() => client.clear())

  const person = await screens.queryPerson(run, client, ADMIN)
  await t.rejects(screens.queryPerson(run, client, NOBODY), { status: 404 })

  t.equal(person.name, 'Ada')
  t.hasStrict(client.getQueryState(['person', NOBODY]), { status: 'error', data: undefined })
  t.equal(batches.length, 2)
})
