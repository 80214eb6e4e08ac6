import assert from 'node:assert/strict'
import formbody from '@fastify/formbody'
import multipart from '@fastify/multipart'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { assertRefused, createApp, JSON_TYPE, jsonUrl, post, run, testBoth } from '../helpers/app.mjs'
import { bytes, checkProperty, mutated, tokenText } from '../helpers/property.mjs'

const FORM = { 'content-type': 'application/x-www-form-urlencoded' }
const REFERENCE_TOKENS = [
  '{result=a:$', '%7Bresult%3Da%3A%24', '}', '%7D', '{', '.id', '.*', '[0]', "['", "']", '%', '?', ':$'
]
const setUp = (t, options) => createApp(t, { format: 'facebook', ...options })
const op = (url, more) => ({ method: 'GET', relative_url: url, ...more })
const readBodies = (responses) => responses.map((response) => response && JSON.parse(response.body))

async function encodeForm (fields) {
  const form = new FormData()
  for (const [name, value] of Object.entries(fields)) form.set(name, value)
  const encoded = new Response(form)
  return [Buffer.from(await encoded.arrayBuffer()), { 'content-type': encoded.headers.get('content-type') }]
}

testBoth(t, 'all four ways to send a batch', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })
  const batch = JSON.stringify([op('foo')])
  const query = String(new URLSearchParams({ batch }))
  for (const response of [
    await app.inject({ method: 'POST', url: `/batch?${query}` }),
    await post(app, query, FORM),
    await post(app, ...(await encodeForm({ batch }))),
    await post(app, ...(await encodeForm({ batch: new Blob([batch]) }))),
    await post(app, { batch, access_token: null }),
    await post(app, { batch: [op('/foo', { method: 'get', name: null })] })
  ]) {
    t.strictSame(response.json(), [
      { code: 200, headers: [{ name: 'content-type', value: JSON_TYPE }], body: '{"foo":1}' }
    ])
  }

  t.strictSame(await run(app, { batch: [op('reply?status=204'), op('reply?hex=ff')], include_headers: false }), [
    { code: 204, body: '' }, { code: 200, encoding: 'base64', body: '/w==' }
  ])
})

t.test('URLs, bodies, headers and the access token', async (t) => {
  const app = await setUp(t, { basePath: '/api' })
  const [unencoded, own, write, ownInBody, json] = readBodies(await run(app, {
    access_token: 'a&b {result=x:$}',
    batch: [
      { relative_url: 'echo?q={"say":"\\"é\\" #1"}', headers: ['If-None-Match: "a:b"', 'User-Agent: left out'] },
      op('echo?access_token=own', { headers: { Accept: 'text/x' } }),
      op('echo', { method: 'post', body: 'message=hi there' }),
      op('echo', { method: 'POST', body: 'access_token=own' }),
      op('echo', { method: 'POST', body: '{}', headers: ['Content-Type: application/json'] })
    ]
  }))
  t.hasStrict(unencoded, {
    query: { q: '{"say":"\\"é\\" #1"}', access_token: 'a&b {result=x:$}' },
    headers: { 'if-none-match': '"a:b"', 'user-agent': 'lightMyRequest' }
  })
  t.hasStrict(own, { url: '/api/echo?access_token=own', headers: { accept: 'text/x' } })
  t.hasStrict(write, { text: 'message=hi there', headers: FORM })
  t.strictSame([ownInBody.url, json.headers['content-type']], ['/api/echo', 'application/json'])
})

t.test('references', async (t) => {
  const app = await setUp(t)
  const source = op(jsonUrl('{"data":[{"id":12345678901234567890},{"id":"a&b"},{}],"by":{"x":1,"y.z":2}}'), {
    name: 'get:all'
  })
  const [omitted, inUrl, inBody, missing] = await run(app, {
    access_token: 't',
    batch: [
      source,
      op(
        'echo/{result=get:all:$.data[0].id}?ids={result=get:all:$.data.*.id}' +
        `&e=${encodeURIComponent("{result=get:all:$.by['y.z']}")}`
      ),
      op('echo', { method: 'POST', body: 'a={result=get:all:$.data.1.id}&b={result=get:all:$.by[*]}&c={other}' }),
      op('echo?a={result=get:all:$.by.x.*}')
    ]
  })
  t.equal(omitted, null)
  t.equal(JSON.parse(inUrl.body).url, '/echo/12345678901234567890?ids=12345678901234567890,a%26b&e=2&access_token=t')
  t.equal(JSON.parse(inBody.body).text, 'a=a%26b&b=1,2&c={other}')
  t.match(missing, { code: 424, body: '/get:all/body/by/x/*' })
})

t.test('what null stands for', async (t) => {
  const app = await setUp(t, { timeout: 100 })
  const responses = await run(app, {
    batch: [
      op('foo', { name: 'parent' }),
      op('foo', { name: 'shown', depends_on: 'parent', omit_response_on_success: false }),
      op('missing', { name: 'failed', depends_on: 'shown' }),
      op('foo', { depends_on: 'failed' }),
      op('foo', { omit_response_on_success: true }),
      op('hang', { name: 'hang' }),
      op('foo', { depends_on: 'hang' }),
      op('foo', { name: 'twice' }),
      op('foo', { name: 'twice', attachedFiles: '' })
    ]
  })
  t.strictSame(
    responses.map((response) => response && response.code),
    [null, 200, 404, null, null, null, null, 200, 200]
  )
})

async function appWithEveryFormat (t) {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(swagger, { openapi: {} }).register(formbody).register(multipart)
  for (const format of ['named', 'odata', 'graph', 'google', 'facebook']) {
    app.register(batchPlugin, { format, url: `/${format}` })
  }
  app.get('/album', async () => ({ id: 'a&1' }))
  app.post('/form', async ({ body }) => body)
  app.post('/photos', async (request) => {
    const parts = []
    for await (const part of request.parts()) {
      parts.push([
        part.fieldname,
        part.file ? `${part.filename} ${part.mimetype} ${(await part.toBuffer()).toString('hex')}` : part.value
      ])
    }
    return parts
  })
  return app
}

t.test("attached files make an upload, beside the other formats and the app's own parsers", async (t) => {
  const app = await appWithEveryFormat(t)
  const batch = JSON.stringify([
    op('album', { name: 'album' }),
    op('photos', {
      method: 'POST',
      body: 'caption=caf%C3%A9&album={result=album:$.id}&a"b=1',
      attached_files: 'one, two,one'
    }),
    op('form', { method: 'POST', body: 'a=1' })
  ])
  const files = {
    one: new File([new Uint8Array([0, 255])], 'é.png', { type: 'image/png' }),
    two: new File([], 'empty.txt', { type: 'text/plain' }),
    unused: new Blob(['x'])
  }
  const [, photos, form] = readBodies(await run(app, ...await encodeForm({ batch, ...files }), '/facebook'))
  t.strictSame(photos, [
    ['caption', 'café'],
    ['album', 'a&1'],
    ['a%22b', '1'],
    ['one', 'é.png image/png 00ff'],
    ['two', 'empty.txt text/plain ']
  ])
  t.strictSame(form, { a: '1' })
  t.strictSame((await post(app, 'b=2', FORM, '/form')).json(), { b: '2' })
  t.equal((await run(app, { a: '/album' }, {}, '/named')).a.body.id, 'a&1')
  t.strictSame(Object.keys(app.swagger().paths['/google'].post.requestBody.content), ['multipart/mixed'])
})

t.test('a form from another origin is refused', async (t) => {
  const app = await setUp(t)
  const batch = JSON.stringify([op('echo', { method: 'DELETE' })])
  const query = String(new URLSearchParams({ batch }))
  const host = 'api.test'
  for (const headers of [
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { origin: 'https://other.test' },
    { origin: 'null' }
  ]) {
    for (const response of [
      await post(app, query, { ...FORM, host, ...headers }),
      await app.inject({ method: 'POST', url: `/batch?${query}`, headers: { host, ...headers } })
    ]) assertRefused(t, app, response, 403, 'CROSS_ORIGIN', /application\/json/)
  }
  for (const headers of [
    { 'sec-fetch-site': 'same-origin', origin: 'https://public.test' },
    { 'sec-fetch-site': 'none' },
    { origin: 'https://api.test' }
  ]) {
    t.equal((await post(app, query, { ...FORM, host, ...headers })).statusCode, 200)
  }
  t.equal((await post(app, { batch }, { 'sec-fetch-site': 'cross-site' })).statusCode, 200)
})

t.test('a refusal names the call and the cause', async (t) => {
  const app = await setUp(t, { maxCalls: 3, routeOptions: { bodyLimit: 3000 } })
  const a = op('echo', { method: 'POST', name: 'a' })
  for (const [body, ...refusal] of [
    ...[[], {}, { batch: {} }].map((body) => [body, 400, 'MALFORMED', /"batch" parameter must be a JSON array/]),
    [{ batch: '[{' }, 400, 'MALFORMED', /not valid JSON/],
    [{ batch: [a, 'me'] }, 400, 'MALFORMED', /batch\[1\] is a JSON string/],
    [{ batch: [1, 2, 3, 4] }, 413, 'TOO_MANY_CALLS', /4 calls/],
    [{ batch: [a, {}] }, 400, 'INVALID_CALL', /"batch\[1\]": "relative_url" is missing/],
    [{ batch: [a, op('https://127.0.0.1/me')] }, 400, 'INVALID_CALL', /"url"/],
    [{ batch: [a, op('me', { headers: ['no colon'] })] }, 400, 'INVALID_CALL', /"headers" has the line/],
    [{ batch: [a, op('me', { attachedFiles: 'source0' })] }, 400, 'INVALID_CALL', /names "source0"/],
    [{ batch: [a, op('{result=b:$.id}')] }, 400, 'INVALID_DEPENDENCY', /"b", but no call has that name/],
    [{ batch: [a, a, op('me', { depends_on: 'a' })] }, 400, 'INVALID_DEPENDENCY', /several calls have that name/],
    ...['a', 'a:$..id', 'a:$.x[?(@.id)]', 'a:$.x[0:2]', `a:$${'.a'.repeat(33)}`].map((expression) =>
      [{ batch: [a, op(`me?x={result=${expression}}`)] }, 400, 'INVALID_CALL', /"relative_url" has the reference/])
  ]) assertRefused(t, app, await post(app, body), ...refusal)

  assertRefused(
    t,
    app,
    await post(app, 'x', { 'content-type': 'text/plain' }),
    415,
    'UNSUPPORTED_MEDIA_TYPE',
    /form-data/
  )
  assertRefused(
    t,
    app,
    await post(app, 'x', { 'content-type': 'multipart/form-data' }),
    400,
    'MALFORMED',
    /Boundary not found/
  )
  const swollen = await encodeForm({
    batch: JSON.stringify([a, { ...a, body: 'a&'.repeat(100), attached_files: 'f' }]),
    f: new Blob(['x'])
  })
  assertRefused(t, app, await post(app, ...swollen), 413, 'TOO_LARGE', /Call "a" is larger than 3000/)
})

t.test('any bytes make the round trip, and no mutation gets past a 4xx', async (t) => {
  const app = await appWithEveryFormat(t)
  const batch = JSON.stringify([op('photos', { method: 'POST', attached_files: 'f' })])
  const headers = { 'content-type': 'multipart/form-data; boundary=BOUNDARY' }
  const writeForm = (content) =>
    Buffer.concat(
      [
        `--BOUNDARY\r\nContent-Disposition: form-data; name="batch"\r\n\r\n${batch}\r\n`,
        '--BOUNDARY\r\nContent-Disposition: form-data; name="f"\r\nContent-Type: application/octet-stream\r\n\r\n',
        content,
        '\r\n--BOUNDARY--\r\n'
      ].map((piece) => Buffer.from(piece))
    )

  await checkProperty(t, bytes({ size: 'medium' }), async (content) => {
    assert.deepEqual(readBodies(await run(app, writeForm(content), headers, '/facebook')), [
      [['f', `f application/octet-stream ${content.toString('hex')}`]]
    ])
  })
  const assertAnswered = (response) => {
    if (response.statusCode === 200) assert.ok(Array.isArray(response.json()))
    else assert.deepEqual([response.statusCode, typeof response.json().error.message], [400, 'string'])
  }
  await checkProperty(
    t,
    mutated(bytes().map(writeForm)),
    async (form) => assertAnswered(await post(app, form, headers, '/facebook')),
    1000
  )
  await checkProperty(
    t,
    tokenText(REFERENCE_TOKENS, 6),
    async (text) => {
      assertAnswered(
        await post(
          app,
          { batch: [op('album', { name: 'a' }), op(text), op('form', { method: 'POST', body: text })] },
          {},
          '/facebook'
        )
      )
    },
    1000
  )
})
