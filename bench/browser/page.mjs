// Runs in the page, and is timed there.

const { createBatchFetch } = await import(new URL('../dist/client/index.mjs', import.meta.url))
const { createPipeline } = await import(new URL('../dist/pipeline/index.mjs', import.meta.url))

const FETCHES = {
  plain: (...args) => fetch(...args),
  client: createBatchFetch(),
  stream: createBatchFetch({ stream: true }),
  revalidate: createBatchFetch({ revalidate: 1_000_000 })
}

const createUpload = (length) => ({
  method: 'PUT',
  headers: { 'content-type': 'image/png' },
  body: Uint8Array.from({ length }, () => Math.random() * 256)
})
const UPLOAD = createUpload(100_000)

const FEED_QUERY =
  '{ posts { title author { name avatar } editor { name avatar } comments { text author { name avatar } } } }'

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, id) => call(id)))
const readJson = async (fetching) => (await fetching).json()
const readBytes = async (fetching) => new Uint8Array(await (await fetching).arrayBuffer())
const sendUploads = (send, upload) => times(20, (id) => readJson(send(`/upload/${id}`, upload)))

/** Each scenario loads its values with the given `fetch`. They must be the same however they were sent. */
const WITH_FETCH = {
  async waterfall (send) {
    const me = await readJson(send('/me'))
    const orders = await readJson(send(`/users/${me.id}/orders`))
    return Promise.all(orders.map(async ({ itemId }) => (await readJson(send(`/items/${itemId}`)))[0].id))
  },
  feed: fetchFeed,
  small: (send) => times(30, async (id) => (await readJson(send(`/items/${id}`)))[0].id),
  repeat: (send) => times(30, async (id) => (await readJson(send(`/tagged/${id}`)))[0].id),
  json: (send) => times(20, async (id) => (await readJson(send(`/json/${id}`))).length),
  binary: (send) => times(20, async (id) => (await readBytes(send(`/binary/${id}`))).at(-1)),
  upload: (send) => sendUploads(send, UPLOAD)
}

/** Like careful application code, this starts each request as early as it can and fetches each user once. */
async function fetchFeed (send) {
  const users = new Map()
  async function getUser (id) {
    if (!users.has(id)) users.set(id, readJson(send(`/blog/users/${id}`)))
    const { name, avatar } = await users.get(id)
    return { name, avatar }
  }
  async function getComments (postId) {
    const comments = await readJson(send(`/blog/posts/${postId}/comments`))
    return Promise.all(comments.map(async ({ text, authorId }) => ({ text, author: await getUser(authorId) })))
  }

  const { items } = await readJson(send('/blog/posts'))
  return Promise.all(items.map(async ({ id, title, authorId, editorId }) => {
    const [author, editor, comments] =
      await Promise.all([getUser(authorId), editorId && getUser(editorId), getComments(id)])
    return { title, author, editor, comments }
  }))
}

const run = createPipeline({ throwOnError: true })

const WITH_PIPELINE = {
  async waterfall () {
    const { results } = await run((api) => {
      const orders = api.get('/users/{id}/orders', { path: { id: api.get('/me').body.id } })
      return api.each(orders.body, (order) => api.get('/items/{id}', { path: { id: order.itemId } }))
    })
    return results.map(({ body }) => body[0].id)
  },

  async feed () {
    const feed = await run((api) => {
      const getUser = (id) => {
        const { body } = api.get('/blog/users/{id}', { path: { id } })
        return { name: body.name, avatar: body.avatar }
      }
      return api.each(api.get('/blog/posts').body.items, (post) => ({
        title: post.title,
        author: getUser(post.authorId),
        editor: api.when(post.editorId, getUser),
        comments: api.each(api.get('/blog/posts/{id}/comments', { path: { id: post.id } }).body, (comment) => ({
          text: comment.text,
          author: getUser(comment.authorId)
        }))
      }))
    })
    return feed.map((post) => ({ ...post, editor: post.editor ?? null }))
  }
}

async function queryFeed () {
  const request = { method: 'POST', headers: { 'content-type': 'application/json' } }
  const { data } = await readJson(fetch('/graphql', { ...request, body: JSON.stringify({ query: FEED_QUERY }) }))
  return data.posts
}

function load (scenario, sender) {
  if (sender === 'mercurius') return queryFeed()
  return sender === 'pipeline' ? WITH_PIPELINE[scenario]() : WITH_FETCH[scenario](FETCHES[sender])
}

async function measureTime (loadValues) {
  const start = performance.now()
  const values = await loadValues()
  return { time: performance.now() - start, values }
}

globalThis.runScenario = (scenario, sender) => measureTime(() => load(scenario, sender))

globalThis.runUploads = (bytes, sender) => {
  // The client batches uploads of every size on HTTP/1.1, so the page claims that protocol whichever it really has.
  performance.getEntriesByType = () => [{ name: `${globalThis.origin}/`, nextHopProtocol: 'http/1.1' }]
  const upload = createUpload(bytes)
  return measureTime(() => sendUploads(FETCHES[sender], upload))
}
