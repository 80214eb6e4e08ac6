import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { assertRefused, createApp, post, replyUrl, testBoth } from '../helpers/app.mjs'
import { bytes, checkProperty, mutated } from '../helpers/property.mjs'

const TYPE = 'multipart/mixed; boundary=BOUNDARY'
const setUp = (t, options) => createApp(t, { format: 'google', ...options })
const part = (request, headers = 'Content-Type: application/http') => `--BOUNDARY\r\n${headers}\r\n\r\n${request}\r\n`
const writeBatch = (...parts) => `${parts.join('')}--BOUNDARY--\r\n`
const send = (app, body, headers, url) =>
  post(app, Buffer.from(body, Buffer.isBuffer(body) ? undefined : 'latin1'), { 'content-type': TYPE, ...headers }, url)

/** The bodies in a response, as Latin-1. */
function readBodies (response) {
  assert.equal(response.statusCode, 200, response.body)
  const [, boundary] = /^multipart\/mixed; boundary=(\w+)$/.exec(response.headers['content-type'])
  return `\r\n${response.rawPayload.toString('latin1')}`.split(`\r\n--${boundary}`).slice(1, -1)
    .map((text) => text.split('\r\n\r\n').slice(2).join('\r\n\r\n'))
}
const readEchoes = (response) => readBodies(response).map((body) => JSON.parse(Buffer.from(body, 'latin1')))

testBoth(t, 'the response is written strictly', async (t, dispatch) => {
  const response = await send(await setUp(t, { dispatch }), writeBatch(
    part('GET /foo HTTP/1.1\r\n', 'Content-Type: application/http\r\nContent-ID: <a@b + 1>'),
    part(`GET ${replyUrl({ status: 204, 'set-cookie': 'a=1' })}`, 'content-id: 2\r\ncontent-type: application/http'),
    part(`GET ${replyUrl({ status: 299 })}`)
  ))
  const boundary = response.headers['content-type'].replace('multipart/mixed; boundary=', '')
  t.equal(
    response.body.replaceAll(boundary, 'B'),
    [
      '--B', 'Content-Type: application/http', 'Content-ID: <response-a@b + 1>', '', 'HTTP/1.1 200 OK',
      'Content-Type: application/json; charset=utf-8', 'Content-Length: 9', '', '{"foo":1}', '--B',
      'Content-Type: application/http', 'Content-ID: response-2', '', 'HTTP/1.1 204 No Content', 'Content-Length: 0',
      '', '', '--B', 'Content-Type: application/http', '', 'HTTP/1.1 299 Unknown', 'Content-Length: 0', '', '',
      '--B--', ''
    ].join('\r\n')
  )
  t.strictSame(response.headers['set-cookie'], ['a=1'])
})

t.test('the request is read leniently', async (t) => {
  const app = await setUp(t)
  const request = 'POST /echo HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: 7\r\n\r\n{"a":1}'
  const clean = writeBatch(part(request), part('GET /echo HTTP/1.1\r\n\r\n'))
  const withoutLength = clean.replace('Content-Length: 7\r\n', '')
  for (const [quirk, body, type = TYPE] of [
    ['none', clean],
    ['a quoted boundary', clean, 'multipart/mixed; boundary="BOUNDARY"'],
    ['two semicolons', clean, 'multipart/mixed;; boundary=BOUNDARY'],
    ['LF', clean.replaceAll('\r\n', '\n')],
    ['LF and CRLF', clean.replaceAll('http\r\n\r\n', 'http\n\n').replace('}\r\n', '}\n')],
    ['a leading blank line, a preamble and an epilogue', `\r\npreamble\r\n--BOUNDARY-not\r\n${clean}epilogue`],
    [
      'blank lines at the start of a part and of its request',
      clean.replace('BOUNDARY\r\n', 'BOUNDARY \r\n\r\n').replace('POST', '\r\nPOST')
    ],
    ['no HTTP version', clean.replaceAll(' HTTP/1.1', '')],
    ['no blank line after the headers', clean.replace('7\r\n\r\n', '7\r\n')],
    ['no Content-Length', withoutLength],
    ['stray blank lines', clean.replace('{"a":1}', '\r\n\n{"a":1}\n\r\n').replace('--BOUNDARY--', '\n\n\n$&')],
    ['stray blank lines and no length', withoutLength.replace('{"a":1}', '\r\n\n{"a":1}\n\r\n')],
    ['a semicolon after the type', clean.replace('application/json', 'application/json;')],
    ['no final newline', clean.trimEnd()],
    [
      'numbered header lines',
      clean.replace('Content-Length', '0: x-goog-api-client,gl-node\r\n1: accept-encoding,gzip\r\n$&')
    ],
    ['a JSON body with no type', withoutLength.replace('Content-Type: application/json\r\n', '')],
    [
      'a folded header',
      clean.replace('Type: application/http', 'Type:\r\n application/http\r\nContent-Transfer-Encoding: binary')
    ]
  ]) {
    const [write, read] = readEchoes(await send(app, body, { 'content-type': type }))
    t.strictSame(
      [write.text, write.headers['content-type'].replace(';', ''), read.method, read.text],
      ['{"a":1}', 'application/json', 'GET', undefined],
      quirk
    )
  }
})

t.test("the batch's headers and query apply to every call, and a call's own win", async (t) => {
  const app = await setUp(t)
  const [a, b, c] = readEchoes(
    await send(
      app,
      writeBatch(
        part('GET /echo/\xc3\xa9'),
        part('GET /echo?k%65y=own#x\r\nAccept-Language: fr\r\nHost: elsewhere'),
        part('GET /echo?key&alt\r\n0: authorization,Basic bWU&#x3D;')
      ),
      { 'accept-language': 'de', authorization: 'Basic bWU=' },
      '/batch?key=shared&alt=json'
    )
  )
  t.hasStrict(a, {
    url: '/echo/%C3%A9?key=shared&alt=json',
    headers: { 'accept-language': 'de', authorization: 'Basic bWU=' }
  })
  t.hasStrict(b, { url: '/echo?k%65y=own&alt=json', headers: { 'accept-language': 'fr', host: 'localhost:80' } })
  t.equal(c.url, '/echo?key&alt')
})

t.test('a refusal names the part and the cause', async (t) => {
  const app = await setUp(t, { maxCalls: 2 })
  const second = (...args) => writeBatch(part('POST /echo'), part(...args))
  for (const [body, ...refusal] of [
    [part('POST /echo'), 400, 'MALFORMED', /does not end with the line "--BOUNDARY--"/],
    [writeBatch(part(''), part(''), part('')), 413, 'TOO_MANY_CALLS', /3 calls/],
    [second('GET /foo', 'Content-ID: <x>'), 400, 'INVALID_CALL', /"<x>": "Content-Type" must be application\/http/],
    [
      second('GET /foo', 'Content-Type: application/http\r\nContent-ID: a\0b'),
      400,
      'INVALID_CALL',
      /"Content-ID" has a control/
    ],
    [
      second('R0VU', 'Content-Type: application/http\r\nContent-Transfer-Encoding: base64'),
      400,
      'INVALID_CALL',
      /"Content-Transfer-Encoding"/
    ],
    [second('nonsense'), 400, 'INVALID_CALL', /"part 2": "request line" is "nonsense"/],
    [second('GET https://127.0.0.1/foo'), 400, 'INVALID_CALL', /"part 2": "url"/],
    [second('PUT /echo\r\nTransfer-Encoding: chunked\r\n\r\n0'), 400, 'INVALID_CALL', /"Transfer-Encoding"/],
    ...['2', '9', 'x'].map((length) => [
      second(`PUT /echo\r\nContent-Length: ${length}\r\n\r\nabc`),
      400,
      'INVALID_CALL',
      /but the body has 3 bytes/
    ]),
    [second('GET /foo\r\nAuthorization: other'), 400, 'HEADER_NOT_ALLOWED', /"authorization"/],
    [second('GET /foo\r\n0: authorization,other'), 400, 'HEADER_NOT_ALLOWED', /"authorization"/]
  ]) assertRefused(t, app, await send(app, body), ...refusal)
  assertRefused(t, app, await send(app, '', { 'content-type': 'multipart/mixed' }), 400, 'MALFORMED', /no boundary/)
  assertRefused(
    t,
    app,
    await send(app, '{}', { 'content-type': 'application/json' }),
    415,
    'UNSUPPORTED_MEDIA_TYPE',
    /multipart\/mixed/
  )
})

t.test('any bytes make the round trip, and no mutation gets past a 4xx', async (t) => {
  const app = await createApp(t, { format: 'google' }, { logger: false })
  app.put('/mirror', { preParsing: async ({ raw }, reply) => reply.type('image/png').send(raw) }, () => {})
  const edge = fc.constantFrom('', '\r', '\n', '\r\n', '\r\n\r\n', '\r\n--BOUNDARYx', 'a: b\r\n')
  const body = fc
    .tuple(edge, bytes(), edge)
    .map(([start, middle, end]) => `${start}${middle.toString('latin1')}x${end}`)
  const bodies = fc.array(body, { minLength: 1, maxLength: 3 })
  const toBatch = (bodies, newline = '\r\n', withLength = true) =>
    bodies
      .map((body) =>
        [
          '--BOUNDARY',
          'Content-Type: application/http',
          '',
          'PUT /mirror',
          withLength ? `Content-Length: ${body.length}` : 'Content-Type: image/png',
          '',
          body,
          ''
        ].join(newline)
      )
      .join('') + '--BOUNDARY--'

  await checkProperty(t, fc.tuple(bodies, fc.constantFrom('\n', '\r\n'), fc.boolean()), async (args) => {
    assert.deepEqual(readBodies(await send(app, toBatch(...args))), args[0])
  }, 500)
  await checkProperty(t, mutated(bodies.map((list) => Buffer.from(toBatch(list), 'latin1'))), async (batch) => {
    app.ran.length = 0
    const response = await send(app, batch)
    if (response.statusCode === 200) return assert.ok(readBodies(response).length <= 3)
    assert.deepEqual([response.statusCode, typeof response.json().error.message, app.ran], [400, 'string', []])
  }, 1500)
})
