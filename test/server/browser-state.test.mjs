import compress from '@fastify/compress'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { createApp, parseLines, manyCalls, NDJSON, post, replyUrl, run, testBoth } from '../helpers/app.mjs'

const sets = (line, more) => ({ url: replyUrl({ 'set-cookie': line }), ...more })
const writes = (line, more) => sets(line, { method: 'POST', ...more })
const LOGOUT = 'sid=; Max-Age=0'

testBoth(t, 'each cookie gets one line: the last', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  app.addHook('onRequest', async ({ batch }, reply) => {
    if (!batch) reply.header('set-cookie', ['sid=batch', 'own=1'])
  })
  const others = ['sid=a; Path=/a', 'sid=b; Domain=localhost', 'sid=c; Partitioned', 'Sid=d', 'nameless']

  const response = await post(app, {
    ...manyCalls(30, (index) => writes(`sid=${index}; path=/`)),
    replaced: writes('sid=x; Domain=.LOCALHOST; Domain='),
    ...Object.fromEntries(others.map((line) => [line, writes(line)]))
  })

  t.strictSame(response.headers['set-cookie'], ['own=1', 'sid=29; path=/', ...others])
})

t.test('a read cannot undo a change that it has not seen', async (t) => {
  const app = await createApp(t)
  const after = (...dependsOn) => ({ dependsOn })
  for (const [why, batch, expected] of [
    ['a logout', { out: writes(LOGOUT), read: sets('sid=renewed') }, LOGOUT],
    ['a logout by GET', { out: sets(LOGOUT), read: sets('sid=renewed') }, LOGOUT],
    ['a login', { in: writes('sid=ann'), read: sets('sid=anonymous') }, 'sid=ann'],
    [
      'a logout after the login that it saw',
      { in: writes('sid=ann'), out: writes(LOGOUT), read: sets('sid=ann2', after('in')) },
      LOGOUT
    ],
    [
      'but it can one that it depends on',
      { out: writes(LOGOUT), read: sets('sid=new', after('out')), stale: sets('sid=old') },
      'sid=new'
    ],
    ['and a later write can', { out: writes(LOGOUT), in: writes('sid=bob') }, 'sid=bob']
  ]) t.strictSame((await post(app, batch)).headers['set-cookie'], [expected], why)
})

t.test('dependants get the cookies that RFC 6265 gives them', async (t) => {
  const app = await createApp(t, { url: '/api/batch' })
  app.get('/auth/login', async (_request, reply) => reply.header('set-cookie', 'sid=new').send())
  const seenAfter = async (first, url, cookie = 'sid=root', headers) =>
    (await run(app, { first, next: { url, dependsOn: ['first'] } }, { cookie, ...headers }, '/api/batch')).next.body
      .headers.cookie

  for (const [line, url, expected, cookie, headers] of [
    [`${LOGOUT}; Path=/echo`, '/echo/x', 'sid=root'],
    ['sid=deep; Path=/echo', '/echo/x', 'sid=deep; sid=root'],
    ['sid=deep; Path=/ech', '/echo/x', 'sid=root'],
    [`${LOGOUT}; Path=/`, '/api/echo', 'sid=api', 'sid=api; sid=root'],
    [`${LOGOUT}; Path=/api`, '/api/echo', 'sid=root', 'sid=api; sid=root'],
    ['sid=new; Path=relative', '/echo', 'sid=new'],
    ['sid=new; Max-Age=0x', '/echo', 'sid=new'],
    ['sid=new; Max-Age=5; Expires=Thu, 01 Jan 1970 00:00:00 GMT', '/echo', 'sid=new'],
    ['sid=new; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Expires=never', '/echo', undefined],
    ['sid=new; Domain=other.test', '/echo', 'sid=root'],
    ['sid=new; Domain=shop.test', '/echo', 'sid=new', 'sid=root', { 'x-forwarded-host': 'api.shop.test:8443' }],
    ['nameless', '/echo', 'sid=root']
  ]) t.equal(await seenAfter(sets(line), url, cookie, headers), expected, line)
  t.equal(await seenAfter('/auth/login', '/echo'), 'sid=root', 'without Path, a cookie stays in its own directory')
})

testBoth(t, "headers about the whole site are on the batch's response", async (t, dispatch) => {
  const app = await createApp(t, { dispatch, responseHeaders: [] })
  const batch = {
    out: replyUrl({ 'clear-site-data': '"cookies", "cache"', 'set-login': 'logged-out' }),
    more: {
      url: replyUrl({ 'clear-site-data': '"cache","storage"', 'strict-transport-security': 'max-age=1' }),
      dependsOn: ['out']
    },
    after: { url: '/echo', dependsOn: ['out'] }
  }

  const response = await post(app, batch, { cookie: 'sid=1' })
  const streamed = await post(app, batch, NDJSON)

  t.hasStrict(response.headers, {
    'clear-site-data': '"cookies", "cache", "storage"',
    'set-login': 'logged-out',
    'strict-transport-security': 'max-age=1'
  })
  t.equal(response.json().after.body.headers.cookie, undefined)
  t.strictSame(parseLines(streamed).filter((line) => line.cookiesDropped).map(({ name }) => name), ['more'])
})

t.test('a GET batch that another site may have sent with credentials is not compressed', async (t) => {
  const app = Fastify()
  await app.register(compress, { threshold: 0 }).register(batchPlugin)
  app.get('/secret', async () => 'secret')
  const cookie = 'sid=1'
  const send = (headers) =>
    app.inject({ url: '/batch?guess=/secret', headers: { host: 'api.test', 'accept-encoding': 'gzip', ...headers } })

  for (const [headers, encoding] of [
    [{ cookie, 'sec-fetch-site': 'cross-site' }, undefined],
    [{ cookie, 'sec-fetch-site': 'same-site', ...NDJSON }, undefined],
    [{ authorization: 'Basic YTpi', origin: 'https://other.test' }, undefined],
    [{ cookie, referer: 'https://other.test/api.test' }, undefined],
    [{ cookie, referer: 'https://api.test/page' }, 'gzip'],
    [{ cookie, 'sec-fetch-site': 'same-origin' }, 'gzip'],
    [{ cookie }, 'gzip'],
    [{ 'sec-fetch-site': 'cross-site' }, 'gzip']
  ]) {
    const { 'content-encoding': found, 'cache-control': caching } = (await send(headers)).headers
    t.strictSame(
      [found, caching],
      [encoding, encoding ? 'no-store' : 'no-store, no-transform'],
      JSON.stringify(headers)
    )
  }
})
