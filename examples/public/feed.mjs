import { createPipeline } from 'fastify-batch/pipeline'
import { createElement, showTimelines } from './draw.mjs'

const POST_COUNT = 3

function writeFeed (api) {
  const getUser = (id) => {
    const { body } = api.get('/users/{id}', { path: { id } })
    return { name: body.name, avatar: body.avatar }
  }
  const posts = api.get('/posts', { query: { limit: POST_COUNT } })
  return api.each(posts.body.items, (post) => ({
    title: post.title,
    author: getUser(post.authorId),
    comments: api.each(api.get('/posts/{id}/comments', { path: { id: post.id } }).body, (comment) => ({
      text: comment.text,
      author: getUser(comment.authorId)
    }))
  }))
}

async function loadWithPipeline (send, now) {
  const run = createPipeline({ url: '/shop/batch', fetch: send, throwOnError: true })
  const feed = await run(writeFeed)
  const end = now()
  document.querySelector('#feed').replaceChildren(...feed.map(renderPost))

  const labels = feed.flatMap(({ author, comments }) =>
    [author.name, `${comments.length} comments`, ...comments.map((comment) => comment.author.name)])
  return [`${feed.length} posts`, ...labels].map((label) => ({ label, start: 0, end }))
}

/** Makes the same calls with plain `fetch`, each as early as it can. */
async function loadSeparately (send, now) {
  const get = async (url, describe) => {
    const start = now()
    const body = await (await send(`/shop${url}`)).json()
    return { body, label: describe(body), start, end: now() }
  }
  const getUser = (id) => get(`/users/${id}`, (user) => user.name)
  const getComments = async (id) => {
    const comments = await get(`/posts/${id}/comments`, (body) => `${body.length} comments`)
    return [comments, ...await Promise.all(comments.body.map((comment) => getUser(comment.authorId)))]
  }

  const posts = await get(`/posts?limit=${POST_COUNT}`, (body) => `${body.items.length} posts`)
  const rows = await Promise.all(posts.body.items.flatMap((post) => [getUser(post.authorId), getComments(post.id)]))
  return [posts, ...rows.flat()]
}

function renderPost ({ title, author, comments }) {
  const article = createElement('article')
  article.append(
    createElement('h2', { textContent: title }),
    renderLine(author, `by ${author.name}`),
    ...comments.map((comment) => renderLine(comment.author, `${comment.author.name}: ${comment.text}`))
  )
  return article
}

function renderLine ({ avatar }, text) {
  const line = createElement('p')
  line.append(createElement('img', { src: avatar, alt: '' }), text)
  return line
}

showTimelines(
  { separate: loadSeparately, pipeline: loadWithPipeline },
  ({ label }) => createElement('small', { textContent: label })
)
