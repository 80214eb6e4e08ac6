// Two screens of a small app, and the same data behind REST routes and behind GraphQL.
//
// The waterfall is a user, that user's 20 orders, and the product of each order.
// The feed is 20 posts, each with its author, its editor if it has one, and three comments with their authors.

import { createUser, times } from './bodies.mjs'

const USERS = times(37, (id) => ({ ...createUser(id), avatar: `/avatars/${id}.png` }))
const ME = USERS[7]
const ORDERS = times(20, (id) => ({ id, productId: 100 + id, quantity: 1 + id % 3 }))
const PRODUCTS = Object.fromEntries(ORDERS.map(({ productId: id }) => [id, {
  id,
  name: `Product number ${id}`,
  description: 'An ordinary product that has an ordinary description',
  price: id * 7,
  inStock: id % 5 !== 0
}]))

/** Ten users write the posts, two others edit every fourth post, and another 25 write the comments. */
const POSTS = times(20, (id) => ({
  id,
  title: `Post number ${id}`,
  text: 'A sentence of the post, which the feed does not show. '.repeat(8),
  authorId: id % 10,
  editorId: id % 4 === 0 ? 10 + id % 8 / 4 : null,
  published: '2024-05-17'
}))
const COMMENTS = POSTS.map((post) => times(3, (index) => {
  const id = post.id * 3 + index
  return { id, text: `Comment number ${id} on this post`, authorId: 12 + id % 25, published: '2024-05-18' }
}))

export function addRestRoutes (app) {
  app.get('/me', (_request, reply) => { reply.send(ME) })
  app.get('/users/:id', ({ params }, reply) => { reply.send(USERS[params.id]) })
  app.get('/users/:id/orders', (_request, reply) => { reply.send(ORDERS) })
  app.get('/products/:id', ({ params }, reply) => { reply.send(PRODUCTS[params.id]) })
  app.get('/posts', (_request, reply) => { reply.send({ items: POSTS }) })
  app.get('/posts/:id/comments', ({ params }, reply) => { reply.send(COMMENTS[params.id]) })
}

export const GRAPHQL_APP = {
  schema: `
    type Query { me: User!, posts: [Post!]! }
    type User {
      id: Int!, name: String!, email: String!, active: Boolean!, score: Float!, tags: [String!]!, joined: String!,
      avatar: String!, orders: [Order!]!
    }
    type Order { id: Int!, productId: Int!, quantity: Int!, product: Product! }
    type Product { id: Int!, name: String!, description: String!, price: Int!, inStock: Boolean! }
    type Post { title: String!, author: User!, editor: User, comments: [Comment!]! }
    type Comment { text: String!, author: User! }`,
  resolvers: {
    Query: { me: () => ME, posts: () => POSTS },
    User: { orders: () => ORDERS },
    Order: { product: ({ productId }) => PRODUCTS[productId] },
    Post: {
      author: ({ authorId }) => USERS[authorId],
      editor: ({ editorId }) => USERS[editorId],
      comments: ({ id }) => COMMENTS[id]
    },
    Comment: { author: ({ authorId }) => USERS[authorId] }
  }
}

// Each screen can be fetched in three ways, and all three must give the same value:
//   fetchPlain   builds the value with `get`, which stands for one plain request
//   batch        is the body of a batch, and `readBatch` builds the value from its response
//   query        is a GraphQL query, and `readQuery` builds the value from its `data`

export const WATERFALL = {
  fetchPlain (get) {
    const me = get('/me')
    const orders = get(`/users/${me.id}/orders`)
    return { ...me, orders: orders.map((order) => ({ ...order, product: get(`/products/${order.productId}`) })) }
  },

  batch: {
    me: '/me',
    orders: { url: '/users/{id}/orders', use: { '{id}': '/me/body/id' } },
    products: { each: '/orders/body', url: '/products/{id}', use: { '{id}': 'item/productId' } }
  },
  readBatch: ({ me, orders, products }) => ({
    ...me.body,
    orders: orders.body.map((order, index) => ({ ...order, product: products.results[index].body }))
  }),

  query: `{ me {
    id name email active score tags joined avatar
    orders { id productId quantity product { id name description price inStock } }
  } }`,
  readQuery: ({ me }) => me
}

const selectUser = (pointer) => ({
  url: '/users/{id}',
  use: { '{id}': pointer },
  select: ['/body/name', '/body/avatar']
})

export const FEED = {
  fetchPlain (get) {
    const getUser = (id) => {
      const { name, avatar } = get(`/users/${id}`)
      return { name, avatar }
    }
    return get('/posts').items.map(({ id, title, authorId, editorId }) => ({
      title,
      author: getUser(authorId),
      editor: editorId === null ? null : getUser(editorId),
      comments: get(`/posts/${id}/comments`).map(({ text, authorId }) => ({ text, author: getUser(authorId) }))
    }))
  },

  batch: {
    posts: { url: '/posts', select: ['/body/items/*/title'] },
    feed: {
      each: '/posts/body/items',
      as: 'post',
      calls: {
        author: selectUser('post/authorId'),
        editor: { ...selectUser('post/editorId'), when: 'post/editorId' },
        comments: { url: '/posts/{id}/comments', use: { '{id}': 'post/id' }, select: ['/body/*/text'] },
        replies: { each: 'comments/body', as: 'comment', calls: { author: selectUser('comment/authorId') } }
      }
    }
  },
  readBatch: ({ posts, feed }) => feed.rows.map(({ author, editor, comments, replies }, row) => ({
    ...posts.body.items[row],
    author: author.body,
    editor: editor.skipped ? null : editor.body,
    comments: comments.body.map((comment, index) => ({ ...comment, author: replies.rows[index].author.body }))
  })),

  query: '{ posts { title author { name avatar } editor { name avatar } comments { text author { name avatar } } } }',
  readQuery: ({ posts }) => posts
}

/** What each REST URL returns, so that a screen's requests and its value can be worked out without a server. */
export const RESOURCES = Object.fromEntries([
  ['/me', ME],
  [`/users/${ME.id}/orders`, ORDERS],
  ['/posts', { items: POSTS }],
  ...USERS.map((user) => [`/users/${user.id}`, user]),
  ...Object.values(PRODUCTS).map((product) => [`/products/${product.id}`, product]),
  ...POSTS.map(({ id }) => [`/posts/${id}/comments`, COMMENTS[id]])
])
