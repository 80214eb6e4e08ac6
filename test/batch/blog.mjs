// A small API for the tests of rows, conditions and selection.

import { createApp } from '../helpers/app.mjs'

export const POSTS = [
  { id: 1, title: 'one', authorId: 7, editorId: null },
  { id: 2, title: 'two', authorId: 8, editorId: 7 },
  { id: 3, title: 'three', authorId: 7, editorId: null }
]

/** User 403 is forbidden and user 404 does not exist. `app.urls` lists the calls that reached a handler. */
export async function createBlog (t, options) {
  const app = Object.assign(await createApp(t, options), { urls: [] })
  app.addHook('preHandler', async ({ batch, url }) => {
    if (batch && !url.startsWith('/reply')) app.urls.push(url)
  })
  app.get('/posts', async () => ({ items: POSTS }))
  app.get('/posts/:id/comments', async ({ params: { id } }) => [{ text: `on ${id}`, authorId: 9 }])
  app.get('/users/:id', { config: { batchAtomic: true } }, async ({ params }, reply) => {
    const id = Number(params.id)
    return reply.code(id >= 400 && id < 600 ? id : 200).header('etag', `"${id}"`).send({ id, name: `user ${id}` })
  })
  app.post('/users/:id', { config: { batchAtomic: true } }, async ({ params }, reply) => {
    return reply.code(params.id === '409' ? 409 : 201).send({ id: Number(params.id) })
  })
  return app
}

export const readUser = (pointer, more) => ({ url: '/users/{id}', use: { '{id}': pointer }, ...more })
export const createUser = (pointer, more) => readUser(pointer, { method: 'POST', ...more })

/** Reduces a result to its status, or to the statuses of what is inside it. */
export function outline ({ status, results, rows }) {
  if (results) return results.map(outline)
  if (!rows) return status
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(([name, result]) => [name, outline(result)])))
}

export const SKIPPED = { status: 412, headers: {}, skipped: true }
