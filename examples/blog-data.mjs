// Made-up content for the shop's blog.

const NAMES = ['Ada', 'Ben', 'Cleo', 'Dev', 'Eli', 'Fay', 'Demo', 'Gus', 'Hana', 'Ivo']
const TOPICS = ['tea', 'scones', 'jam', 'cream', 'honey', 'coffee', 'cocoa', 'oats', 'figs']
const OPENINGS = ['All about', 'A day of', 'Baking with', 'Where we buy', 'Questions on']
const REMARKS = ['Lovely.', 'I must try this.', 'Is it in stock?']

/** With these a user has forty fields, of which a screen shows one or two. */
export const PREFERENCES = Array.from({ length: 36 }, (_, index) => `preference${index + 1}`)

const pickUserId = (number) => 1 + number % NAMES.length

export const USERS = NAMES.map((name, index) => ({
  id: index + 1,
  name,
  avatar: `/thumbnails/${index + 1}`,
  isAdmin: name === 'Ada',
  ...Object.fromEntries(PREFERENCES.map((preference) => [preference, 'default']))
}))

export function createBlogData () {
  const titles = OPENINGS.flatMap((opening) => TOPICS.map((topic) => `${opening} ${topic}`))
  const posts = titles.map((title, index) => ({
    id: index + 1,
    title,
    authorId: pickUserId(index),
    editorId: index % 2 === 0 ? null : 1
  }))
  const comments = posts.flatMap((post) =>
    REMARKS.map((text, index) => ({ postId: post.id, text, authorId: pickUserId(post.id + index) })))
  return { posts, comments, tags: [{ name: 'tea' }] }
}
