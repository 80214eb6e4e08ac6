// The shop's blog. These are ordinary REST routes, which know of batches only in order to join a group's transaction.

import { setTimeout as sleep } from 'node:timers/promises'
import { Type } from '@sinclair/typebox'
import { PREFERENCES, USERS } from './blog-data.mjs'
import { throwHttpError } from './http-error.mjs'

const Id = Type.Integer()
const NullableId = Type.Union([Type.Null(), Id])
const ById = Type.Object({ id: Id })
const Text = Type.String({ minLength: 1 })
const User = Type.Object({
  id: Id,
  name: Text,
  avatar: Text,
  isAdmin: Type.Boolean(),
  ...Object.fromEntries(PREFERENCES.map((preference) => [preference, Text]))
})
const Post = Type.Object({ id: Id, title: Text, authorId: Id, editorId: NullableId })
const Comment = Type.Object({ postId: Id, text: Text, authorId: Id })
const Tag = Type.Object({ name: Text })

const REPORT_MS = 300

const findUser = (id) => USERS.find((user) => user.id === id) ?? throwHttpError(404, 'There is no such user')

export async function blog (app, { store, customerId }) {
  addUsers(app)
  addPosts(app, store, customerId)
  addTags(app, store)

  app.get('/report', { schema: { response: { 200: Type.Object({ posts: Type.Integer() }) } } }, async (request) => {
    await sleep(REPORT_MS)
    return { posts: store.read(request).posts.length }
  })
}

function addUsers (app) {
  app.get('/users', {
    schema: { querystring: Type.Object({ id: Type.Array(Id) }), response: { 200: Type.Array(User) } }
  }, async ({ query }) => query.id.map(findUser))

  app.get('/users/:id', {
    schema: { params: ById, response: { 200: User } }
  }, async ({ params }) => findUser(params.id))

  app.get('/users/:id/permissions', {
    schema: { params: ById, response: { 200: Type.Array(Text) } }
  }, async ({ params }) => findUser(params.id).isAdmin ? ['edit', 'delete'] : throwHttpError(403, 'This is no admin'))
}

function addPosts (app, store, customerId) {
  app.get('/posts', {
    schema: {
      querystring: Type.Object({ limit: Type.Optional(Type.Integer({ minimum: 1 })), cursor: Type.Optional(Id) }),
      response: { 200: Type.Object({ items: Type.Array(Post), nextCursor: NullableId }) }
    }
  }, async (request) => {
    const { limit = 20, cursor = 0 } = request.query
    const remaining = store.read(request).posts.filter(({ id }) => id > cursor)
    const items = remaining.slice(0, limit)
    return { items, nextCursor: remaining.length > limit ? items.at(-1).id : null }
  })

  app.get('/posts/:id/comments', {
    schema: { params: ById, response: { 200: Type.Array(Comment) } }
  }, async (request) => store.read(request).comments.filter(({ postId }) => postId === request.params.id))

  app.post('/posts', {
    config: { batchAtomic: true },
    schema: { body: Type.Object({ title: Text }), response: { 201: Post } }
  }, (request, reply) => store.change(request, ({ posts }) => {
    posts.push({ id: posts.length + 1, title: request.body.title, authorId: customerId, editorId: null })
    reply.code(201)
    return posts.at(-1)
  }))

  app.post('/posts/:id/comments', {
    config: { batchAtomic: true },
    schema: { params: ById, body: Type.Object({ text: Text }), response: { 201: Comment } }
  }, (request, reply) => store.change(request, ({ posts, comments }) => {
    const post = posts.find(({ id }) => id === request.params.id) ?? throwHttpError(404, 'There is no such post')
    comments.push({ postId: post.id, text: request.body.text, authorId: customerId })
    reply.code(201)
    return comments.at(-1)
  }))
}

function addTags (app, store) {
  app.get('/tags/:name', { schema: { params: Tag, response: { 200: Tag } } }, async (request) => {
    const tag = store.read(request).tags.find(({ name }) => name === request.params.name)
    return tag ?? throwHttpError(404, 'There is no such tag')
  })

  app.post('/tags', {
    schema: { body: Tag, response: { 201: Tag } }
  }, (request, reply) => store.change(request, ({ tags }) => {
    if (tags.some(({ name }) => name === request.body.name)) throwHttpError(409, 'That tag exists')
    tags.push({ name: request.body.name })
    reply.code(201)
    return tags.at(-1)
  }))
}
