import assert from 'node:assert/strict'
import t from 'tap'
import { assertRefused, createApp, JSON_TYPE, post, replyUrl, run, testBoth } from '../helpers/app.mjs'
import { bytes, checkProperty, mutated } from '../helpers/property.mjs'

const URL = '/api/$batch'
const setUp = (t, format, options) => createApp(t, { format, url: URL, ...options })
const get = (id, url, more) => ({ id, method: 'get', url, ...more })
const responsesTo = async (app, requests, headers) => (await run(app, { requests }, headers, URL)).responses

testBoth(t, 'responses come in request order, with the spelling of each dialect', async (t, dispatch) => {
  for (const [format, typeHeader] of [['odata', 'content-type'], ['graph', 'Content-Type']]) {
    const app = await setUp(t, format, { dispatch })
    app.get('/api/me', async (_request, reply) =>
      reply.headers({ ETag: '"1"', 'set-cookie': 'a=1; Path=/' }).send({ me: 1 })
    )
    app.delete('/api/me', async (_request, reply) => reply.code(204).send())
    const response = await post(
      app,
      {
        requests: [{ id: 'B', method: 'Delete', url: 'me', body: null, dependsOn: ['1'] }, get(1, 'me', { '@x.y': 1 })]
      },
      {},
      URL
    )
    t.strictSame(response.json(), {
      responses: [
        { id: 'B', status: 204, headers: {} },
        { id: '1', status: 200, headers: { [typeHeader]: JSON_TYPE, etag: '"1"' }, body: { me: 1 } }
      ]
    })
    t.strictSame(response.headers['set-cookie'], ['a=1; Path=/'])
    t.strictSame(await responsesTo(app, []), [])
  }
})

t.test('what URLs are relative to', async (t) => {
  for (const [format, basePath, expected] of [
    ['odata', '', ['/api/echo/a', '/echo/b']],
    ['graph', '', ['/api/echo/a', '/api/echo/b']],
    ['odata', '/api', ['/api/echo/a', '/api/echo/b']],
    ['graph', '/echo', ['/echo/api/echo/a', '/echo/api/echo/b']]
  ]) {
    const responses = await responsesTo(await setUp(t, format, { basePath }), [get('a', 'echo/a'), get('b', '/echo/b')])
    t.strictSame(responses.map(({ body }) => body.url), expected)
  }
})

t.test('ids are case-sensitive in OData, and not in Graph', async (t) => {
  const [odata, graph] = [await setUp(t, 'odata'), await setUp(t, 'graph')]
  const twins = [get('a', 'echo'), get('A', 'echo')]
  const loose = [get('b', 'echo', { dependsOn: ['A'] }), get('a', 'missing')]
  assertRefused(t, graph, await post(graph, { requests: twins }, {}, URL), 400, 'INVALID_CALL', /"id" is used twice/)
  assertRefused(t, odata, await post(odata, { requests: loose }, {}, URL), 400, 'INVALID_DEPENDENCY', /"A"/)
  t.equal((await responsesTo(odata, twins)).length, 2)
  t.strictSame((await responsesTo(graph, loose)).map(({ status }) => status), [424, 404])
})

t.test('$id starts at a location, and in if-match is an etag', async (t) => {
  const app = await setUp(t, 'odata', { basePath: '/api' })
  app.post('/api/things/new', async ({ query }, reply) => reply.code(201).headers({ etag: 'W/"7"', ...query }).send())
  const follow = async (query) => (await responsesTo(app, [
    { id: 'a', method: 'post', url: `things/new?${new URLSearchParams(query)}`, atomicityGroup: 'g' },
    get('b', '$a/orders?x=1', { dependsOn: ['g', 'a'], headers: { 'If-Match': '$a', 'if-none-match': '*' } })
  ], { host: 'api.test' }))

  for (const location of ['/api/echo/7', 'https://api.test/api/echo/7', '../echo/7']) {
    const [a, b] = await follow({ location })
    t.hasStrict(
      [a.atomicityGroup, b.body],
      ['g', { url: '/api/echo/7/orders?x=1', headers: { 'if-match': 'W/"7"', 'if-none-match': '*' } }]
    )
  }
  for (const query of [
    {},
    { location: 'https://other.test/api/echo' },
    { location: '/echo' },
    { location: 'http://' }
  ]) {
    t.hasStrict((await follow(query))[1], { status: 424, body: { code: 'FST_BATCH_REFERENCE_FAILED' } })
  }
  const reserved = await responsesTo(
    app,
    ['$metadata', '$crossjoin(A,B)', '$all?x', '$entity', '$root/x', '$id', '$batch'].map((url) => get(url, url))
  )
  t.strictSame(reserved.map(({ status }) => status), Array(7).fill(404))
})

t.test('bodies, both ways', async (t) => {
  const app = await setUp(t, 'odata')
  const sent = async (body, type) => {
    const headers = type && { 'content-type': type }
    const [response] = await responsesTo(app, [{ id: 'a', method: 'put', url: '/echo', body, headers }])
    return response.body
  }
  t.hasStrict(await sent({ a: 1 }), { text: '{"a":1}', headers: { 'content-type': 'application/json' } })
  t.equal((await sent('a', 'application/json;odata.metadata=none')).text, '"a"')
  t.equal((await sent('é', 'text/plain')).text, 'é')
  t.equal((await sent('-_8', 'image/png')).hex, 'fbff')

  for (const [reply, type, body] of [
    [{ type: 'text/html', body: '<p>' }, 'text/html', '<p>'],
    [{ type: 'image/png', hex: 'fbff' }, 'image/png', '-_8'],
    [{ type: 'application/xml', body: '<a/>' }, 'application/xml', 'PGEvPg'],
    [{ type: 'application/json', body: '{"cut' }, 'text/plain; charset=utf-8', '{"cut'],
    [{ body: 'untyped' }, 'text/plain; charset=utf-8', 'untyped'],
    [{ type: 'text/plain', hex: 'fbff' }, 'application/octet-stream', '-_8'],
    [{ type: 'application/json', status: 304 }, 'application/json', undefined]
  ]) {
    const [response] = await responsesTo(app, [get('a', replyUrl(reply))])
    t.strictSame([response.headers['content-type'], response.body], [type, body])
  }
})

t.test("a client's own headers are left out, unless they say who is calling", async (t) => {
  const app = await setUp(t, 'graph')
  const batchHeaders = { authorization: 'Bearer me' }
  for (const name of ['Authorization', 'cookie']) {
    assertRefused(
      t,
      app,
      await post(app, { requests: [get('a', 'echo', { headers: { [name]: 'other' } })] }, batchHeaders, URL),
      400,
      'HEADER_NOT_ALLOWED',
      /"a"/
    )
  }
  const [{ body }] = await responsesTo(
    app,
    [get('a', 'echo', { headers: { ...batchHeaders, SdkVersion: '3', 'x-forwarded-for': '127.0.0.1' } })],
    batchHeaders
  )
  t.strictSame(Object.keys(body.headers).sort(), ['authorization', 'host', 'user-agent'])
})

t.test('continue-on-error=false stops at the first failure', async (t) => {
  const app = await setUp(t, 'odata')
  const responses = await responsesTo(
    app,
    [get('a', '/foo'), get('b', '/missing'), get('c', '/foo'), get('d', '/foo')],
    { prefer: 'odata.continue-on-error=false' }
  )
  t.strictSame([responses.map(({ status }) => status), app.ran], [[200, 404, 424, 424], ['a', 'b']])
})

t.test("a refusal has the format's shape, and names the part and the cause", async (t) => {
  const app = await setUp(t, 'odata', { maxCalls: 3, routeOptions: { bodyLimit: 1000 } })
  const ok = get('ok', '/foo')
  const put = { id: 'a', method: 'put', url: 'echo' }
  for (const [batch, ...refusal] of [
    [[], 400, 'MALFORMED', /no "requests" array/],
    [{ requests: {} }, 400, 'MALFORMED', /no "requests" array/],
    ...[7, {}, { id: '' }].map((bad) => [{ requests: [ok, bad] }, 400, 'MALFORMED', /requests\[1\] has no "id"/]),
    [{ requests: [1, 2, 3, 4] }, 413, 'TOO_MANY_CALLS', /4 calls/],
    [{ requests: ['x'.repeat(1000)] }, 413, 'TOO_LARGE', /1000 bytes/],
    [{ requests: [ok, { id: 'a', url: 'x' }] }, 400, 'INVALID_CALL', /"a": "method" is missing/],
    [{ requests: [ok, get('a', 'x', { extra: 1 })] }, 400, 'INVALID_CALL', /"extra" is not a field/],
    ...['http://127.0.0.1/x', '//host', '../x'].map((url) => [
      { requests: [ok, get('a', url)] },
      400,
      'INVALID_CALL',
      /"a": "url"/
    ]),
    [{ requests: [ok, get('a', '$ok/x')] }, 400, 'INVALID_CALL', /refers to "ok". Add that to "dependsOn"/],
    [
      { requests: [ok, { ...put, headers: { 'content-type': 'text/plain' }, body: {} }] },
      400,
      'INVALID_CALL',
      /"body" must be a JSON string/
    ],
    [{ requests: [ok, { ...put, atomicityGroup: 'ok' }] }, 400, 'INVALID_CALL', /also the id/],
    [
      {
        requests: [
          { ...ok, atomicityGroup: 'g' },
          { ...put, atomicityGroup: 'g' }
        ]
      },
      501,
      'NOT_SUPPORTED',
      /"a": "atomicityGroup"/
    ],
    [{ requests: [ok, { ...put, if: '$ok/$succeeded' }] }, 501, 'NOT_SUPPORTED', /"a": "if"/]
  ]) {
    const response = await post(app, batch, {}, URL)
    assertRefused(t, app, response, ...refusal)
    t.strictSame(Object.keys(response.json()), ['error'])
  }
  for (const [server, type] of [[app, 'text/plain'], [await setUp(t, 'graph'), 'multipart/mixed; boundary=x']]) {
    const response = await post(server, '--x--', { 'content-type': type }, URL)
    assertRefused(t, server, response, 415, 'UNSUPPORTED_MEDIA_TYPE', /JSON batch format/)
  }
})

t.test("an error from the app's own hook keeps its shape", async (t) => {
  const app = await setUp(t, 'graph', {
    routeOptions: {
      onRequest: async () => {
        throw Object.assign(new Error('Who?'), { statusCode: 401 })
      }
    }
  })
  t.strictSame((await post(app, {}, {}, URL)).json(), { statusCode: 401, error: 'Unauthorized', message: 'Who?' })
})

t.test('any bytes make the round trip, and no mutation gets past a 4xx', async (t) => {
  const app = await createApp(t, { format: 'odata', url: URL }, { logger: false })
  app.put('/api/mirror', { preParsing: async ({ raw }, reply) => reply.type('image/png').send(raw) }, () => {})
  const writeBatch = (body) => JSON.stringify({
    requests: [
      {
        id: 'a',
        method: 'put',
        url: 'mirror',
        headers: { 'content-type': 'image/png' },
        body: body.toString('base64url')
      },
      get('b', '$a/x', { dependsOn: ['a'] })
    ]
  })
  await checkProperty(t, bytes({ minLength: 1 }), async (body) => {
    assert.deepEqual(Buffer.from((await run(app, writeBatch(body), {}, URL)).responses[0].body, 'base64url'), body)
  })
  await checkProperty(t, mutated(bytes().map(writeBatch)), async (batch) => {
    app.ran.length = 0
    const response = await post(app, batch, {}, URL)
    if (response.statusCode === 200) return assert.equal(response.json().responses.length, 2)
    assert.deepEqual([response.statusCode, typeof response.json().error.message, app.ran], [400, 'string', []])
  }, 1000)
})
