import t from 'tap'
import { assertRefused, createApp, post, replyUrl, run, testBoth } from '../helpers/app.mjs'

const setCookie = (line) => replyUrl({ 'set-cookie': line })

testBoth(t, "calls inherit the caller's headers, less those about the batch message", async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const inherited = {
    host: 'api.test',
    'user-agent': 'ua',
    authorization: 'Bearer t',
    cookie: 'a=1',
    accept: 'text/html',
    'x-own': 'é'
  }
  const { a } = await run(app, { a: { method: 'DELETE', url: '/echo' } }, {
    ...inherited,
    'content-language': 'de',
    'if-match': '"x"',
    range: 'bytes=0-1',
    'accept-encoding': 'gzip',
    expect: '100-continue',
    'idempotency-key': 'k',
    connection: 'keep-alive, x-own',
    te: 'trailers',
    upgrade: 'h2c'
  })
  t.strictSame(a.body.headers, inherited)
  t.strictSame(
    (await run(app, { a: '/echo' }, { accept: 'multipart/mixed', 'user-agent': undefined })).a.body.headers,
    { host: 'localhost:80' }
  )
})

t.test('a call sets only the headers that cannot say who it is', async (t) => {
  const app = await createApp(t, { callHeaders: ['X-Note'] })
  const batchHeaders = { authorization: 'Bearer me', accept: 'text/html', 'accept-encoding': 'gzip' }
  for (const name of [
    'Authorization', 'cookie', 'host', 'x-forwarded-for', 'x-user-id', 'content-length', 'transfer-encoding',
    '__proto__'
  ]) {
    const response = await post(app, { a: { url: '/echo', headers: { [name]: 'other' } } }, batchHeaders)
    assertRefused(
      t,
      app,
      response,
      400,
      'HEADER_NOT_ALLOWED',
      new RegExp(`"a".*"${name.toLowerCase()}".*"callHeaders"`)
    )
  }

  const names = [
    'accept', 'accept-language', 'accept-version', 'cache-control', 'content-type', 'content-language',
    'if-none-match', 'range', 'prefer', 'idempotency-key', 'x-csrf-token', 'csrf-token', 'x-xsrf-token', 'xsrf-token',
    'x-note'
  ]
  const own = Object.fromEntries(names.map((name) => [name, `own ${name}`]))
  const { a, b, c } = await run(app, {
    a: { url: '/echo', headers: { ...own, ...{ authorization: 'Bearer me', 'accept-encoding': 'gzip' } } },
    b: '/echo',
    c: { url: '/echo', headers: { Accept: ' a/b', accept: 'c/d ', 'x-note': 7 } }
  }, batchHeaders)
  t.strictSame(a.body.headers, { ...b.body.headers, ...own })
  t.equal(b.body.headers.accept, 'text/html')
  t.hasStrict(c.body.headers, { accept: 'a/b, c/d', 'x-note': '7' })
})

testBoth(t, 'results leave out what belongs to a connection', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const reply = { body: 'abc', 'content-length': 3, date: 'today', connection: 'close', constructor: 'c' }
  const url = `${replyUrl(reply)}&link=a&link=b`
  const { get, head } = await run(app, { get: url, head: { method: 'HEAD', url } })
  t.strictSame(get.headers, { constructor: 'c', link: 'a, b' })
  t.strictSame(head, { status: 200, headers: { 'content-length': '3', constructor: 'c', link: 'a, b' } })
})

testBoth(t, "cookies move to the batch's response, in request order", async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.get('/late', (_request, reply) => {
    setTimeout(() => reply.header('set-cookie', ['a=secret; HttpOnly', 'b=2']).send(), 10)
  })
  const response = await post(app, { late: '/late', c: setCookie('c=3'), again: setCookie('b=2') })
  t.strictSame(response.headers['set-cookie'], ['a=secret; HttpOnly', 'c=3', 'b=2'])
  t.notMatch(response.body, /secret|set-cookie/)
})

t.test('a cookie without a path keeps the scope that its own URL gives it', async (t) => {
  const app = await createApp(t, { url: '/v1/batch' })
  for (const url of ['/login', '/v1/login', '/auth/:kind/login']) {
    app.get(url, async (request, reply) => reply.header('set-cookie', request.query.line).send())
  }
  const response = await post(
    app,
    {
      a: '/login?line=a=1',
      b: '/v1/login?line=b=1',
      c: '/auth/x/login?line=c=1',
      d: '/auth/x/login?line=d=1; path=/',
      e: '/auth/;Domain=x/login?line=e=1'
    },
    {},
    '/v1/batch'
  )
  t.strictSame(response.headers['set-cookie'], [
    'a=1; Path=/', 'b=1', 'c=1; Path=/auth/x', 'd=1; path=/', 'e=1; Path=/auth/%3BDomain=x'
  ])
})

testBoth(t, 'cookies reach the calls that depend on them, and no others', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const after = (...dependsOn) => ({ url: '/echo', dependsOn })
  const response = await post(app, {
    logout: { url: setCookie('sid=; Max-Age=0'), dependsOn: ['login'] },
    login: setCookie('sid=new==; HttpOnly; Max-Age=60') +
      '&set-cookie=deep=1;Path=/echo/deep&set-cookie=sid=deep;Path=/echo/deep/',
    expire: setCookie('old=; Expires=Thu, 01 Jan 1970 00:00:00 GMT'),
    child: after('login'),
    grandchild: after('child'),
    deep: { url: '/echo/deep/x', dependsOn: ['login'] },
    stranger: '/echo',
    diamond: after('logout', 'grandchild'),
    none: after('logout', 'expire')
  }, { cookie: 'sid=stale; old=1' })
  const cookies = Object.fromEntries(
    Object.entries(response.json())
      .filter(([, { body }]) => body)
      .map(([name, { body }]) => [name, body.headers.cookie])
  )
  t.strictSame(cookies, {
    child: 'old=1; sid=new==',
    grandchild: 'old=1; sid=new==',
    deep: 'old=1; sid=deep; deep=1; sid=new==',
    stranger: 'sid=stale; old=1',
    diamond: 'old=1',
    none: undefined
  })
  const lines = response.headers['set-cookie']
  t.ok(
    lines.indexOf('sid=; Max-Age=0') > lines.indexOf('sid=new==; HttpOnly; Max-Age=60'),
    'a call sets its cookies after its dependencies'
  )
  t.equal((await run(app, { a: setCookie('a=1'), b: after('a') })).b.body.headers.cookie, 'a=1')
})
