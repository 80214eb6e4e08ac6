// Ordinary screens over the example's shop. `tsc` checks their types, and test/pipeline/screens.test.mjs runs them.

import type { QueryClient } from '@tanstack/query-core'
import type { Api, Input, Pipeline } from 'fastify-batch/pipeline'
import type { paths } from './api.mjs'

type Shop = Pipeline<paths, true>

interface Person {
  name: string
  avatar: string
}

interface FeedPost {
  title: string
  author: Person
  comments: Array<{ text: string, author: Person }>
}

function getPerson (api: Api<paths>, id: Input<number>) {
  const { body } = api.get('/users/{id}', { path: { id } })
  return { name: body.name, avatar: body.avatar }
}

export function loadFeed (run: Shop, limit: number): Promise<FeedPost[]> {
  return run((api) => api.each(api.get('/posts', { query: { limit } }).body.items, (post) => ({
    title: post.title,
    author: getPerson(api, post.authorId),
    comments: api.each(api.get('/posts/{id}/comments', { path: { id: post.id } }).body, (comment) => ({
      text: comment.text,
      author: getPerson(api, comment.authorId)
    }))
  })))
}

export function loadEditors (run: Shop): Promise<Array<Person | undefined>> {
  return run((api) => {
    const posts = api.get('/posts', { query: { limit: 2 } })
    return api.each(posts.body.items, (post) => api.when(post.editorId, (id) => getPerson(api, id)))
  })
}

export function loadTwoPages (run: Shop, limit: number): Promise<{ first: number[], second: number[] | undefined }> {
  return run((api) => {
    const first = api.get('/posts', { query: { limit } }).body
    return {
      first: api.each(first.items, (post) => post.id),
      second: api.when(first.nextCursor, (cursor) =>
        api.each(api.get('/posts', { query: { limit, cursor } }).body.items, (post) => post.id))
    }
  })
}

export function loadPermissionsIfAdmin (run: Shop, id: number): Promise<string[] | undefined> {
  return run((api) => {
    const user = api.get('/users/{id}', { path: { id } }).body
    return api.when(user.isAdmin, () => api.get('/users/{id}/permissions', { path: { id } }).body)
  })
}

interface Access {
  permissions: string[] | undefined
  isForbidden: boolean
  isUnknown: boolean
}

export function loadAccess (run: Shop, id: number): Promise<Access> {
  return run((api) => {
    const { status, body } = api.get('/users/{id}/permissions', { path: { id } })
    return {
      permissions: api.when(api.is(status, 200), () => body),
      isForbidden: api.is(status, 403),
      isUnknown: api.is(status, 404)
    }
  })
}

export function loadAuthorsInBulk (run: Shop, cursor: number): Promise<string[] | undefined> {
  return run((api) => {
    const posts = api.get('/posts', { query: { limit: 3, cursor } }).body.items
    return api.when(posts, () => {
      const authors = api.get('/users', { query: { id: api.each(posts, (post) => post.authorId) } })
      return api.each(authors.body, (author) => author.name)
    })
  })
}

export function loadPerson (run: Shop, id: number): Promise<Person> {
  return run((api) => getPerson(api, id))
}

export async function ensureTag (run: Shop, name: string): Promise<{ name: string, isNew: boolean }> {
  const { found, created } = await run((api) => {
    const read = api.get('/tags/{name}', { path: { name } })
    return {
      found: read.body,
      created: api.when(api.is(read.status, 404), () => api.post('/tags', { body: { name } }).body)
    }
  })
  return { ...created ?? found, isNew: created !== undefined }
}

export function publish (run: Shop, reviewerId: number, texts: string[]): Promise<number> {
  return run((api) => {
    const reviewer = api.get('/users/{id}', { path: { id: reviewerId } }).body
    return api.atomic(() => {
      const post = api.post('/posts', { body: { title: 'News' } }).body
      const addComment = (text: string) => api.post('/posts/{id}/comments', { path: { id: post.id }, body: { text } })
      texts.forEach(addComment)
      api.when(reviewer.isAdmin, () => addComment('Approved'))
      return post.id
    })
  })
}

export function streamDashboard (run: Shop): { name: Promise<string>, postCount: Promise<number> } {
  return run.stream((api) => ({ name: api.get('/me').body.name, postCount: api.get('/report').body.posts }))
}

export function queryPerson (run: Pipeline<paths>, client: QueryClient, id: number): Promise<Person> {
  return client.fetchQuery({
    queryKey: ['person', id],
    queryFn: ({ signal }) => run((api) => getPerson(api, id), { signal, throwOnError: true })
  })
}
