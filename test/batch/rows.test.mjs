import t from 'tap'
import { assertRefused, jsonUrl, NDJSON, parseLines, post, run, signal, testBoth } from '../helpers/app.mjs'
import { createBlog, createUser, outline, readUser, SKIPPED } from './blog.mjs'

const FEED = {
  posts: { url: '/posts', select: ['/body/items/*/title'] },
  feed: {
    each: '/posts/body/items',
    as: 'post',
    calls: {
      author: readUser('post/authorId', { select: ['/body/name'] }),
      editor: readUser('post/editorId', { when: 'post/editorId' }),
      replies: { each: 'comments/body', as: 'comment', calls: { author: readUser('comment/authorId') } },
      comments: { url: '/posts/{id}/comments', use: { '{id}': 'post/id' } }
    }
  }
}

const forEach = (items, calls, more) => ({ list: jsonUrl(items), loop: { each: '/list/body', calls, ...more } })

testBoth(t, 'a feed with nested rows takes one batch', async (t, dispatch) => {
  const app = await createBlog(t, { dispatch })

  const { posts, feed } = await run(app, FEED)

  t.strictSame(posts.body, { items: [{ title: 'one' }, { title: 'two' }, { title: 'three' }] })
  t.strictSame([feed.status, feed.headers, Object.keys(feed)], [200, {}, ['status', 'headers', 'rows']])
  t.strictSame(Object.keys(feed.rows[0]), ['author', 'editor', 'replies', 'comments'])
  t.strictSame(feed.rows[0].author, { status: 200, headers: {}, body: { name: 'user 7' } })
  t.strictSame(feed.rows[0].editor, SKIPPED)
  t.equal(feed.rows[1].editor.body.name, 'user 7')
  t.equal(feed.rows[2].replies.rows[0].author.body.name, 'user 9')
  t.strictSame(app.ran.toSorted(), [
    'feed.author', 'feed.author', 'feed.comments', 'feed.comments', 'feed.comments', 'feed.editor',
    'feed.replies.author', 'posts'
  ])
})

t.test('a row reads its own calls, the items and calls around it, and top-level calls', async (t) => {
  const app = await createBlog(t)
  const use = {
    '/body/top': '/me/body/id',
    '/body/outerItem': 'item/n',
    '/body/outerCall': 'user/body/id',
    '/body/innerItem': 'tag',
    '/body/shadowed': 'me/body/id'
  }
  const inner = { me: '/users/2', echo: { method: 'POST', url: '/echo', use } }
  const outer = { user: readUser('item/n'), tags: { each: 'item/tags', as: 'tag', calls: inner } }

  const { loop } = await run(app, {
    ...forEach([{ n: 5, tags: ['a'] }], outer),
    me: '/users/1'
  })

  t.strictSame(JSON.parse(loop.rows[0].tags.rows[0].echo.body.text), {
    top: 1, outerItem: 5, outerCall: 5, innerItem: 'a', shadowed: 2
  })
})

t.test('`item` is the nearest item if every fan-out has an `as`, and one call can have an `as` too', async (t) => {
  const app = await createBlog(t)

  const { loop, named } = await run(app, {
    ...forEach([1], { 'a/b': readUser('item'), next: readUser('a~1b/body/id') }, { as: 'id' }),
    named: readUser('id', { each: '/list/body', as: 'id' })
  })

  t.equal(loop.rows[0].next.body.id, 1)
  t.equal(named.results[0].body.id, 1)
})

t.test('`dependsOn` finds the nearest name, or with a slash a top-level call', async (t) => {
  const app = await createBlog(t)

  const { loop } = await run(app, {
    ...forEach([1], {
      first: '/users/1',
      nearest: { url: '/foo', dependsOn: ['first'] },
      topLevel: { url: '/foo', dependsOn: ['/first'] },
      outside: { url: '/foo', dependsOn: ['a/b'] },
      escaped: { url: '/foo', dependsOn: ['/a~1b'] }
    }),
    first: '/users/404',
    'a/b': '/foo'
  })

  t.strictSame(outline(loop), [{ first: 200, nearest: 200, topLevel: 424, outside: 200, escaped: 200 }])
})

t.test('a failure affects only its own row, and makes each fan-out around it a 207', async (t) => {
  const app = await createBlog(t)
  const calls = { user: readUser('item'), friends: { each: '/list/body', calls: { again: readUser('user/body/id') } } }

  const { loop, after } = await run(app, { ...forEach([1, 403], calls), after: { url: '/foo', dependsOn: ['loop'] } })

  t.strictSame(outline(loop), [
    { user: 200, friends: [{ again: 200 }, { again: 200 }] },
    { user: 403, friends: [{ again: 424 }, { again: 424 }] }
  ])
  t.strictSame([loop.status, loop.rows[0].friends.status, loop.rows[1].friends.status], [207, 200, 207])
  t.equal(loop.rows[1].friends.rows[0].again.body.message, 'Not run, because call "loop.user" ended with status 403')
  t.equal(after.status, 424)
})

t.test('a row does not wait for another row', async (t) => {
  const app = await createBlog(t)
  const secondRowEnded = signal()
  app.get('/first/:id', async ({ params }) => params.id === '1' ? secondRowEnded.then(() => ({})) : {})
  app.get('/second/:id', async () => secondRowEnded.fire() ?? {})
  const step = (name, more) => ({ url: `/${name}/{id}`, use: { '{id}': 'item' }, ...more })

  await run(app, forEach([1, 2], { a: step('first'), b: step('second', { dependsOn: ['a'] }) }))

  t.strictSame(app.urls, ['/first/1', '/first/2', '/second/2', '/second/1'])
})

t.test('with a concurrency of 1, rows and the calls in them run in order', async (t) => {
  const app = await createBlog(t, { concurrency: 1 })
  const step = (name, more) => ({ method: 'POST', url: `/echo/${name}{n}`, use: { '{n}': 'item' }, ...more })

  await run(app, {
    ...forEach([1, 2], {
      a: step('a'),
      inner: { each: '/list/body', calls: { x: step('x'), y: step('y') } },
      b: step('b', { dependsOn: ['a'] }),
      c: step('c', { dependsOn: ['b'] }),
      d: step('d', { dependsOn: ['a'] })
    }),
    last: '/echo/last'
  })

  t.equal(app.urls.map((url) => url.slice('/echo/'.length)).join(' '),
    'a1 x1 y1 x2 y2 b1 c1 d1 a2 x1 y1 x2 y2 b2 c2 d2 last')
})

t.test('identical GETs are not shared if the outermost fan-out contains a write', async (t) => {
  const app = await createBlog(t)

  await run(app, forEach([1, 1], {
    reads: { each: '/list/body', calls: { read: readUser('item') } },
    write: createUser('item')
  }))

  t.equal(app.ran.filter((name) => name === 'loop.reads.read').length, 4)
})

t.test('GETs are identical only if their headers and cookies are', async (t) => {
  const app = await createBlog(t)
  const setCookie = { url: '/reply?set-cookie=c%3D{v}%3BPath%3D/&row={n}', use: { '{v}': 'item/v', '{n}': 'item/n' } }

  const { loop } = await run(app, forEach([{ n: 1, v: 'a' }, { n: 2, v: 'b' }, { n: 3, v: 'a' }], {
    setCookie,
    byCookie: { url: '/echo', dependsOn: ['setCookie'] },
    byHeader: { url: '/echo', use: { '/headers/accept-language': 'item/v' } }
  }))

  t.strictSame(loop.rows.map(({ byCookie }) => byCookie.body.headers.cookie), ['c=a', 'c=b', 'c=a'])
  t.strictSame(loop.rows.map(({ byHeader }) => byHeader.body.headers['accept-language']), ['a', 'b', 'a'])
  t.equal(app.urls.length, 4)
})

t.test('the cookies of rows reach the caller and dependants, and the last call in order wins', async (t) => {
  const app = await createBlog(t)
  app.post('/set/:value', async ({ params: { value } }, reply) => {
    if (value !== 'b2') await new Promise(setImmediate)
    return reply.headers({ 'set-cookie': `c=${value}; Path=/`, 'clear-site-data': '"cache"' }).send()
  })
  const use = { '{letter}': 'item', '{n}': 'n' }
  const inner = { each: '/numbers/body', as: 'n', method: 'POST', url: '/set/{letter}{n}', use }

  const response = await post(app, {
    ...forEach(['a', 'b'], { first: { method: 'POST', url: '/set/first' }, inner }),
    numbers: jsonUrl([1, 2]),
    after: { url: '/echo', dependsOn: ['loop'] }
  })

  t.hasStrict(response.headers, { 'set-cookie': ['c=b2; Path=/'], 'clear-site-data': '"cache"' })
  t.equal(response.json().after.body.headers.cookie, 'c=b2')
})

t.test('other calls read rows, whole and before `select`', async (t) => {
  const app = await createBlog(t)
  const use = {
    '/body/first': '/feed/rows/0/author/body/id',
    '/body/etag': '/feed/rows/1/author/headers/ETag',
    '/body/editors': '/feed/rows/*/editor/body/id',
    '/body/commenters': '/feed/rows/*/replies/rows/*/author/body/id',
    '/body/skipped': '/feed/rows/0/editor',
    '/body/inner': '/feed/rows/0/replies'
  }

  const { echo, skipped, unknown, length, object } = await run(app, {
    ...FEED,
    echo: { method: 'POST', url: '/echo', use },
    skipped: readUser('/feed/rows/0/editor/body/id'),
    unknown: readUser('/feed/rows/9/author/body/id'),
    length: readUser('/feed/rows/length'),
    object: readUser('/feed/rows/0')
  })

  t.hasStrict(JSON.parse(echo.body.text), {
    first: 7,
    etag: '"8"',
    editors: [null, 7, null],
    commenters: [[9], [9], [9]],
    skipped: SKIPPED,
    inner: { status: 200, rows: [{ author: { status: 200, body: { id: 9 } } }] }
  })
  t.strictSame(skipped, SKIPPED)
  t.strictSame([unknown.status, length.status, object.status], [424, 424, 424])
})

t.test('after a 207, what reads a row that succeeded runs, and nothing reads an error as data', async (t) => {
  const app = await createBlog(t)

  const results = await run(app, {
    ...forEach([1, 403], { user: readUser('item') }),
    good: readUser('/loop/rows/0/user/body/id', { when: '/loop/rows/0/user/body' }),
    bad: readUser('/loop/rows/1/user/body/id'),
    all: readUser('/loop/rows/*/user/body/id'),
    chained: { each: '/loop/rows', calls: { again: readUser('item/user/body/id') } }
  })

  t.strictSame(Object.values(results).slice(2).map(outline), [200, 424, 424, [{ again: 200 }, { again: 424 }]])
  t.match(results.bad.body.message, 'leads into a call that ended with status 403')
})

t.test('a pointer into one inner row needs only its own call too', async (t) => {
  const app = await createBlog(t)

  const { good, whole } = await run(app, {
    ...forEach([1, 403], { inner: { each: '/list/body', calls: { user: readUser('item') } } }),
    good: readUser('/loop/rows/0/inner/rows/0/user/body/id'),
    whole: { method: 'POST', url: '/echo', use: { '/body': '/loop/rows/0/inner/rows' } }
  })

  t.strictSame([good.status, whole.status], [200, 424])
})

t.test('the cookies of what rows depend on reach dependants, even if there are no rows', async (t) => {
  const app = await createBlog(t)

  const { after } = await run(app, {
    login: '/reply?set-cookie=sid%3D1',
    ...forEach([], { a: { url: '/foo', dependsOn: ['login'] } }),
    after: { url: '/echo', dependsOn: ['loop'] }
  })

  t.equal(after.body.headers.cookie, 'sid=1')
})

t.test('a read over flattened results goes on after a 207, and a write does not', async (t) => {
  const app = await createBlog(t)
  app.get('/friends/:id', async ({ params }, reply) => params.id === '403' ? reply.code(403).send() : [1, 2])

  const { reads, writes } = await run(app, {
    list: jsonUrl([5, 403, 0]),
    friends: { each: '/list/body', url: '/friends/{id}', use: { '{id}': 'item' }, when: 'item' },
    reads: readUser('item', { each: '/friends/results/*/body' }),
    writes: createUser('item', { each: '/friends/results/*/body' })
  })

  t.strictSame([outline(reads), outline(writes)], [[200, 200, 424], 424])
  t.equal(reads.results[2].body.message, 'Not run, because item 1 of call "friends" ended with status 403')
})

t.test('an empty list gives no rows, and empty `calls` give empty rows', async (t) => {
  const app = await createBlog(t)

  const { loop: noItems } = await run(app, forEach([], { a: '/foo' }))
  const { loop: noCalls } = await run(app, forEach([1, 2], []))
  const { loop: plain } = await run(app, forEach([1], {}, { url: '/foo', as: '' }))

  t.strictSame(noItems, { status: 200, headers: {}, rows: [] })
  t.strictSame(noCalls.rows, [{}, {}])
  t.strictSame(outline(plain), [200])
})

t.test('at the deadline, running calls of rows are a 504 and waiting ones a 503', async (t) => {
  const app = await createBlog(t, { timeout: 200, concurrency: 2 })
  const hang = { url: '/hang?{n}', use: { '{n}': 'item' } }

  const { loop } = await run(app, forEach([1, 1, 2, 3], { hang, next: { url: '/foo', dependsOn: ['hang'] } }))

  t.strictSame(outline(loop).map(({ hang }) => hang), [504, 504, 504, 503])
  t.strictSame(outline(loop).map(({ next }) => next), [503, 503, 503, 503])
})

t.test('`allow`, `onResult` and hooks see each call of a row under its full name', async (t) => {
  const outcomes = []
  const onResult = ({ name, index, status, bytes }) => outcomes.push([name, index, status, bytes > 0])
  const app = await createBlog(t, { onResult, concurrency: 1, allow: ({ name }) => name !== 'loop.forbidden' })

  await run(app, forEach([0, 1], { user: readUser('item', { when: 'item', select: [] }), forbidden: '/foo' }))

  t.strictSame(outcomes, [
    ['list', undefined, 200, true],
    ['loop.user', 0, 412, false],
    ['loop.forbidden', 0, 403, false],
    ['loop.user', 1, 200, true],
    ['loop.forbidden', 1, 403, false]
  ])
})

t.test('without the envelope, rows hold bare bodies', async (t) => {
  const app = await createBlog(t, { envelope: false })

  const { feed } = await run(app, FEED)

  t.strictSame(feed[0], {
    author: { name: 'user 7' },
    editor: null,
    replies: [{ author: { id: 9, name: 'user 9' } }],
    comments: [{ text: 'on 1', authorId: 9 }]
  })
})

t.test('in a stream, a fan-out with rows is one line', async (t) => {
  const app = await createBlog(t)

  const lines = parseLines(await post(app, FEED, NDJSON))
  const { posts, feed } = await run(app, FEED)

  t.strictSame(lines, [{ name: 'posts', ...posts }, { name: 'feed', ...feed }])
})

t.test('a mistake in a row refuses the batch, and names the call and the field', async (t) => {
  const app = await createBlog(t)
  const nest = (depth) => depth === 0 ? '/foo' : { each: '/list/body', calls: { a: nest(depth - 1) } }
  const cases = [
    [{ a: readUser('nobody/body') }, 'CALL', 'loop.a', 'use', /No item, and no call of an enclosing row, has the name/],
    [{ a: readUser('list/body') }, 'CALL', 'loop.a', 'use', /A top-level call needs a "\/" first/],
    [{ a: readUser('/nobody/body') }, 'DEPENDENCY', 'loop.a', 'use', /no call has that name.* in "use"/],
    [{ a: '/foo', b: readUser('a/id') }, 'CALL', 'loop.b', 'use', /bad pointer "a\/id". Here "a" is a call of a row/],
    [{ a: readUser('/loop/rows/0/b/body') }, 'CALL', 'loop.a', 'use', /the rows of "loop" have no call "b"/],
    [{ a: '/foo', b: readUser('a/rows/0') }, 'CALL', 'loop.b', 'use', /no rows. Point into "a\/body"/],
    [{ a: readUser('/loop/body') }, 'CALL', 'loop.a', 'use', /is a fan-out with rows. Point into "\/loop\/rows"/],
    [{ a: { url: '/foo', dependsOn: ['b'] } }, 'DEPENDENCY', 'loop.a', 'dependsOn', /depends on "b"/],
    [{ a: readUser('b/body'), b: readUser('a/body') }, 'DEPENDENCY', 'loop.a', 'use', /"loop.a" -> "loop.b" ->/],
    [{ a: { url: '/foo', when: '/loop/status' } }, 'DEPENDENCY', 'loop', 'when', /in "when" of "loop.a"/],
    [{ a: readUser('/after/body') }, 'DEPENDENCY', 'loop', 'use', /"loop" -> "after" -> "loop"/],
    [{ a: { each: 'nobody/body', calls: {} } }, 'CALL', 'loop.a', 'each', /has the name "nobody"/],
    [{ a: { url: '/foo', group: 'g' } }, 'CALL', 'loop.a', 'group', /Put it on the top-level fan-out/],
    [{ a: { url: 'foo' } }, 'CALL', 'loop.a', 'url', /starts with one "\/"/],
    [{ a: { url: '/foo', as: 'x' } }, 'CALL', 'loop.a', 'as', /needs "each"/],
    [{ a: { calls: { b: '/foo' } } }, 'CALL', 'loop.a', 'calls', /needs "each"/],
    [{ a: { each: 'item', calls: ['/foo'] } }, 'CALL', 'loop.a', 'calls', /must be a JSON object/],
    [{ a: { each: 'item', calls: { b: '/foo' }, url: '/foo' } }, 'CALL', 'loop.a', 'url', /cannot go with "calls"/],
    [{ a: { each: 'item', calls: { b: '/foo' }, select: [] } }, 'CALL', 'loop.a', 'select', /cannot go with "calls"/],
    [{ a: { each: 'item', calls: { b: '/foo' }, as: 'b' } }, 'CALL', 'loop.a', 'as', /also the name of a call/],
    [{ '': '/foo' }, 'CALL', 'loop.', 'name', /is empty/],
    [{ a: nest(5) }, 'CALL', 'loop.a.a.a.a.a', 'each', /more than 5 deep/]
  ]

  for (const [calls, kind, call, field, message] of cases) {
    const response = await post(app, { ...forEach([1], calls), after: { url: '/foo', dependsOn: ['loop'] } })

    assertRefused(t, app, response, 400, `INVALID_${kind}`, message)
    t.hasStrict(response.json(), { call, field })
  }
  t.equal((await run(app, forEach([1], { a: nest(4) }))).loop.status, 200)
})
