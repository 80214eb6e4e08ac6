// What real clients send, beyond what their vendors document. Each rule is tested in every format that it concerns.

import { brotliCompressSync, gzipSync } from 'node:zlib'
import { Readable } from 'node:stream'
import compress from '@fastify/compress'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { assertRefused, createApp, post, replyUrl, run } from '../helpers/app.mjs'
import { httpPart, MIXED, writeMultipart, readParts } from '../helpers/multipart.mjs'

const HOST = { host: 'api.test' }

const inJson = {
  write: (call) => [{ requests: [{ id: 'a', ...call }] }],
  read: (response) => response.json().responses[0].body
}
const inParts = {
  write: ({ method, url, headers }) => [writeMultipart([httpPart(`${method} ${url} HTTP/1.1`, { headers })]), MIXED],
  read: (response) => JSON.parse(readParts(response)[0].body)
}
const VENDORS = [
  { format: 'odata', ...inJson },
  { format: 'graph', ...inJson },
  { format: 'odata', ...inParts },
  { format: 'google', ...inParts },
  {
    format: 'facebook',
    write: ({ method, url, headers }) => [{ batch: [{ method, relative_url: url, headers }] }],
    read: (response) => JSON.parse(response.json()[0].body)
  }
]

/** `send` posts one call, and `echo` gives what its route has received. */
function testVendors (t, name, options, check, vendors = VENDORS) {
  for (const { format, write, read } of vendors) {
    t.test(`${name} (${format}${write === inParts.write ? ', multipart' : ''})`, async (t) => {
      const app = await createApp(t, { format, url: '/api/batch', ...options })
      const send = (call) => {
        const [batch, headers] = write({ method: 'GET', url: 'http://api.test/api/echo', ...call })
        return post(app, batch, { ...HOST, ...headers }, '/api/batch')
      }
      await check(t, { app, send, echo: async (call) => read(await send(call)) })
    })
  }
}

testVendors(t, 'a call with no body has no content-type', {}, async (t, { echo }) => {
  for (const method of ['DELETE', 'POST', 'GET']) {
    const { headers } = await echo({ method, headers: { 'Content-Type': 'application/json', 'Content-Length': '0' } })
    t.strictSame(Object.keys(headers).sort(), ['host', 'user-agent'])
  }
})

testVendors(
  t,
  "an absolute URL must be on the batch's own host",
  { basePath: '/api' },
  async (t, { app, send, echo }) => {
    const outside = [
      'http://other.test/api/echo', 'http://api.test:81/api/echo', 'http://api.test@other.test/api/echo',
      'http://me@api.test/api/echo', 'http://api.test.other.test/api/echo', 'ftp://api.test/api/echo',
      '//api.test/api/echo', 'http://api.test/echo', 'http://api.test', 'http://api.test/api/../echo',
      'http://api.test/api//other.test', 'http://:/'
    ]
    for (const url of outside) assertRefused(t, app, await send({ url }), 400, 'INVALID_CALL', '"url"')
    for (const origin of ['http://api.test', 'HTTPS://API.test', 'http://api.test:80']) {
      t.equal((await echo({ url: `${origin}/api/echo/a?b=c` })).url, '/api/echo/a?b=c')
    }
  }
)

testVendors(t, 'a path from the root does not get basePath twice', { basePath: '/api' }, async (t, { echo }) => {
  for (const url of ['/api/echo', '/echo']) t.equal((await echo({ url })).url, '/api/echo')
}, VENDORS.filter(({ format }) => format !== 'graph'))

testVendors(t, 'a header that is left out is logged', {}, async (t, { app, echo }) => {
  await echo({ headers: { 'User-Agent': 'sdk' } })
  const { headers } = await echo({ headers: { 'X-Tenant': 'a', 'Content-Range': 'bytes */1' } })

  t.match(headers, { 'x-tenant': undefined, 'content-range': 'bytes */1' })
  const lines = app.logs.filter((line) => line.batchDroppedHeaders)
  t.strictSame(lines.map(({ level, batchDroppedHeaders }) => [level, batchDroppedHeaders]), [
    [30, ['user-agent']],
    [40, ['x-tenant']]
  ])
})

testVendors(t, 'a header that changes the method is never left out', {}, async (t, { app, send }) => {
  const response = await send({ method: 'POST', headers: { 'X-HTTP-Method': 'DELETE' } })
  assertRefused(t, app, response, 400, 'HEADER_NOT_ALLOWED', '"x-http-method"')
})

testVendors(t, 'headers come in any of their shapes', {}, async (t, { app, send, echo }) => {
  for (const headers of [['nonsense'], [{ name: 'Accept' }], [7]]) {
    assertRefused(t, app, await send({ headers }), 400, 'INVALID_CALL', '"headers" has the line')
  }
  t.equal((await echo({ headers: [] })).url, '/api/echo')
  for (const headers of [['If-Match: 7'], [{ name: 'If-Match', value: '7' }], [{ name: 'if-match', value: 7 }]]) {
    t.equal((await echo({ headers })).headers['if-match'], '7')
  }
}, VENDORS.filter(({ write }) => write !== inParts.write))

testVendors(t, 'a request line or a length that is harmlessly off', {}, async (t, { app, echo }) => {
  const inCharacters = httpPart('PUT /echo', { headers: { 'Content-Length': 3 }, body: '"é"' })

  const response = await post(app, `\ufeff${writeMultipart([inCharacters])}`, MIXED, '/api/batch')

  t.equal(JSON.parse(readParts(response)[0].body).text, '"é"')
  t.equal((await echo({ url: "/echo?$filter=name eq 'a b'" })).query.$filter, "name eq 'a b'")
}, VENDORS.filter(({ write }) => write === inParts.write))

t.test('a batch that is still compressed is a 415 in every format', async (t) => {
  const formats = { named: 'application/json', google: MIXED['content-type'], facebook: 'application/json' }
  for (const [format, type] of Object.entries(formats)) {
    const app = await createApp(t, { format })
    const batch = writeMultipart(Array(5).fill(httpPart('GET /foo')))
    const send = (encoding, payload) =>
      app.inject({
        method: 'POST',
        url: '/batch',
        headers: { 'content-type': type, 'content-encoding': encoding },
        payload
      })

    assertRefused(t, app, await send('br', brotliCompressSync(batch)), 415, 'UNSUPPORTED_MEDIA_TYPE', /is "br"/)
    assertRefused(t, app, await send('gzip', Readable.from([gzipSync(batch)])), 415, 'UNSUPPORTED_MEDIA_TYPE', /"gzip"/)
  }
})

t.test('with @fastify/compress it is read, and a bad one is a 400', async (t) => {
  const app = Fastify()
  await app.register(compress)
  await app.register(batchPlugin, { format: 'google' })
  const send = (batch) => post(app, gzipSync(batch), { ...MIXED, 'content-encoding': 'gzip' })

  t.equal(readParts(await send(writeMultipart([httpPart('GET /missing')])))[0].status, 404)
  t.equal((await send('--B')).statusCode, 400)
})

t.test('Graph: the bodies that its JS client writes', async (t) => {
  const app = await createApp(t, { format: 'graph' })
  const put = (body, type) => ({
    requests: [{ id: 'a', method: 'PUT', url: '/echo', body, headers: type && [`content-type: ${type}`] }]
  })
  assertRefused(t, app, await post(app, put('aGVsbG8=')), 400, 'INVALID_CALL', /"body" .* Add a "content-type"/)

  const cases = [
    ['aGVsbG8=', 'text/plain', 'hello'],
    ['w6kNCg==', 'text/csv', 'é\r\n'],
    ['hello', 'text/plain', 'hello'],
    ['aGVsbG8', 'text/plain', 'aGVsbG8'],
    ['test', 'text/plain', 'test'],
    ['AAAA', 'text/plain', 'AAAA'],
    [123, 'text/plain', '123'],
    ['aGVsbG8=', 'application/json', '"aGVsbG8="'],
    ['aGVsbG8=', 'image/png', 'hello'],
    ['', undefined, undefined],
    ['', 'application/json', undefined]
  ]
  for (const [body, type, received] of cases) {
    t.equal((await run(app, put(body, type))).responses[0].body.text, received, `${body} as ${type}`)
  }
})

t.test('Graph: ConsistencyLevel is passed on, and any JSON is labelled application/json', async (t) => {
  const app = await createApp(t, { format: 'graph' })
  const problem = replyUrl({ status: 409, type: 'application/problem+json; charset=utf-8', body: '{"title":"No"}' })

  const { responses: [counted, failed] } = await run(app, {
    requests: [
      { id: 'a', method: 'GET', url: '/echo', headers: { ConsistencyLevel: 'eventual' } },
      { id: 'b', method: 'GET', url: problem }
    ]
  })

  t.equal(counted.body.headers.consistencylevel, 'eventual')
  t.hasStrict(failed, { headers: { 'Content-Type': 'application/json; charset=utf-8' }, body: { title: 'No' } })
})

t.test('Facebook: appsecret_proof goes with the token, and a URL may name the version', async (t) => {
  const app = await createApp(t, { format: 'facebook', basePath: '/api' })

  const [{ body }] = await run(app, { access_token: 't', appsecret_proof: 'p', batch: [{ relative_url: 'api/echo' }] })

  t.equal(JSON.parse(body).url, '/api/echo?access_token=t&appsecret_proof=p')
})
