import t from 'tap'
import { assertRefused, createApp, jsonUrl, post, replyUrl, run } from '../helpers/app.mjs'

const SOURCE =
  '{"id":12345678901234567890,"name":"a/b?c#d é","ids":[1,"x,y",true],"none":null,"empty":"","dots":"..",' +
  '"nested":{"a/b":{"~":[{"k":1.0}]}},"lines":"a\\r\\nb: c","lone":"\\ud800","id2":"{id}"}'
const me = replyUrl({ type: 'application/json', body: SOURCE, etag: '"v1"', 'set-cookie': 'sid=secret' })

t.test('use fills URLs, headers and bodies', async (t) => {
  const app = await createApp(t)
  const echo = async (call) => (await run(app, { me, text: replyUrl({ body: 'plain' }), call })).call.body

  const { url, headers } = await echo({
    url: '/echo/{id}/{name}/{other}?ids={ids}&e={empty}&s={status}&again={id}&t={text}&l={lone}&i={id2}',
    use: {
      ...Object.fromEntries(
        ['id', 'name', 'ids', 'empty', 'lone', 'id2'].map((key) => [`{${key}}`, `/me/body/${key}`])
      ),
      '{status}': '/me/status',
      '{text}': '/text/body',
      '/headers/If-Match': '/me/headers/ETag'
    }
  })
  t.equal(url, '/echo/12345678901234567890/a%2Fb%3Fc%23d%20%C3%A9/%7Bother%7D' +
    '?ids=1,x%2Cy,true&e=&s=200&again=12345678901234567890&t=plain&l=%EF%BF%BD&i=%7Bid%7D')
  t.equal(headers['if-match'], '"v1"')

  for (const [body, use, expected] of [
    [
      { keep: '{id} /me/body/id', owner: 0 },
      { '/body/owner': '/me/body/id' },
      '{"keep":"{id} /me/body/id","owner":12345678901234567890}'
    ],
    [
      undefined,
      { '/body/a/b': '/me/body/none', '/body/a/c': '/me/body/nested/a~1b/~0/0' },
      '{"a":{"b":null,"c":{"k":1.0}}}'
    ],
    [[0, [1]], { '/body/0': '/me/body/empty', '/body/1/-': '/me/body/ids' }, '["",[1,[1,"x,y",true]]]'],
    [
      { a: 0, b: [] },
      { '/body/c': '/me/status', '/body/b/-': '/me/status', '/body/a': '/me/status' },
      '{"a":200,"b":[200],"c":200}'
    ],
    [{}, { '/body/__proto__/admin': '/me/body/ids/2' }, '{"__proto__":{"admin":true}}'],
    [undefined, { '/body': '/me/body' }, SOURCE],
    [undefined, { '/body': '/me/headers' }, '{"content-type":"application/json","etag":"\\"v1\\""}']
  ]) {
    const seen = await echo({ method: 'POST', url: '/echo', body, use })
    t.strictSame([seen.text, seen.headers['content-type']], [expected, 'application/json'])
  }
})

t.test('a reference that finds nothing usable gives 424, and the call does not run', async (t) => {
  const app = await createApp(t)
  const inPath = (pointer) => ({ url: '/echo/{x}/y', use: { '{x}': pointer } })
  for (const [call, message] of [
    ...['missing', 'constructor', '__proto__', 'ids/length', 'ids/01', 'ids/3', 'name/0'].map((key) => [
      inPath(`/me/body/${key}`),
      /does not exist/
    ]),
    [inPath('/me/headers/set-cookie'), /"\/me\/headers\/set-cookie" does not exist/],
    [inPath('/png/body'), /does not exist/],
    [inPath('/nothing/body'), /does not exist/],
    [inPath('/me/body/none'), /is not a string, number or boolean/],
    [inPath('/me/body/nested'), /is not a string, number or boolean/],
    [inPath('/me/body/empty'), /would change the route/],
    [inPath('/me/body/dots'), /segment/],
    [{ url: '/echo', use: { '/headers/if-match': '/me/body/lines' } }, /control/]
  ]) {
    const results = await run(app, { me, png: replyUrl({ hex: 'ff' }), nothing: replyUrl({ status: 204 }), call })
    t.match(results.call, { status: 424, body: { code: 'FST_BATCH_REFERENCE_FAILED', message } })
  }
  t.notOk(app.ran.includes('call'))
})

t.test('a finished call may not outgrow the body limit', async (t) => {
  const app = await createApp(t, { routeOptions: { bodyLimit: 1000 } })
  app.get('/large', async () => ['x'.repeat(600)])
  const copy = (...keys) => ({
    method: 'POST',
    url: '/echo',
    use: Object.fromEntries(keys.map((key) => [`/body/${key}`, '/large/body']))
  })
  const { once, twice } = await run(app, { large: '/large', once: copy('a'), twice: copy('a', 'b') })
  t.equal(once.status, 200)
  t.match(twice, { status: 424, body: { message: /larger than 1000 bytes/ } })
})

t.test('a bad use is refused with nothing run', async (t) => {
  const app = await createApp(t)
  const refuse = async (call, ...refusal) =>
    assertRefused(
      t,
      app,
      await post(app, { me: jsonUrl({}), call: { method: 'POST', url: '/echo/{id}', ...call } }),
      400,
      ...refusal
    )

  for (const pointer of [
    '',
    'me/body',
    '/me',
    '/me/cookies',
    '/me/status/x',
    '/me/body/~2',
    `/me/body${'/a'.repeat(40)}`
  ]) {
    await refuse({ use: { '{id}': pointer } }, 'INVALID_CALL', /"call": "use" has the bad pointer/)
  }
  for (const place of ['id', '/url', '/headers', '/headers/a/b']) {
    await refuse({ use: { [place]: '/me/body' } }, 'INVALID_CALL', `has the place "${place}"`)
  }
  const from = '/me/body'
  for (const [call, message] of [
    [{ use: { '{other}': from } }, /"\{other\}", which is not in the URL/],
    [{ use: { '/body/a': from, '/body/a/b': from } }, /overlaps/],
    [{ use: { '/body/a/b': from, '/body/a': from } }, /overlaps/],
    [{ body: { a: 1 }, use: { '/body/a/b': from } }, /inside a JSON number/],
    [{ body: [], use: { '/body/3': from } }, /"3" in an array/],
    [{ body: 'AA', encoding: 'base64', use: { '/body/a': from } }, /the body is not JSON/],
    [{ url: '{id}', use: { '{id}': from } }, /starts with one "\/"/],
    [{ method: 'GET', use: { '/body': from } }, /cannot go with GET/]
  ]) await refuse(call, 'INVALID_CALL', message)
  await refuse({ use: { '/headers/authorization': from } }, 'HEADER_NOT_ALLOWED', /"authorization"/)
})
