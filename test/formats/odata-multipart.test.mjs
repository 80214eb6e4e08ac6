import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { assertRefused, createApp, jsonUrl, post, replyUrl, testBoth } from '../helpers/app.mjs'
import { writeChangeset, httpPart, MIXED, writeMultipart, readParts } from '../helpers/multipart.mjs'
import { bytes, checkProperty, mutated } from '../helpers/property.mjs'

const URL = '/api/$batch'
const ATOMIC = { config: { batchAtomic: true } }

const send = (app, parts, headers) => post(app, writeMultipart(parts), { ...MIXED, ...headers }, URL)
const mapDeep = (parts, read) => parts.map((part) => Array.isArray(part) ? part.map(read) : read(part))
const awaitStatuses = (response) => mapDeep(readParts(response), ({ status }) => status)
const create = (name, id) => httpPart(`POST things/${name} HTTP/1.1`, { id })

async function setUp (t, options) {
  const events = []
  const transaction = (run) => run().then(() => events.push('commit'), () => events.push('rollback'))
  const app = await createApp(t, { format: 'odata', url: URL, transaction, ...options })
  app.post('/api/things/:name', ATOMIC, async ({ params: { name } }, reply) => {
    await new Promise(setImmediate)
    events.push(name)
    return reply.code(name === 'bad' ? 409 : 201).headers({ location: `/api/echo/${name}`, etag: `"${name}"` }).send()
  })
  return Object.assign(app, { events })
}

testBoth(t, 'the response is written strictly, with each id where it came', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const response = await send(app, [
    httpPart(`GET ${jsonUrl('{\n"a": 1\n}')} HTTP/1.1`, { id: '0.1' }),
    writeChangeset([httpPart('POST things/a HTTP/1.1', { headers: { 'Content-ID': 'new' } })])
  ], { accept: 'application/json' })

  const withoutRandom = (text) => text.replace(/(response_)[\da-f]{32}/g, '$1')
  t.equal(withoutRandom(response.headers['content-type']), 'multipart/mixed; boundary=batchresponse_')
  t.strictSame(withoutRandom(response.body).split('\r\n'), [
    '--batchresponse_', 'Content-Type: application/http', 'Content-Transfer-Encoding: binary', 'Content-ID: 0.1', '',
    'HTTP/1.1 200 OK', 'Content-Type: application/json', 'Content-Length: 8', '', '{"a": 1}',
    '--batchresponse_', 'Content-Type: multipart/mixed; boundary=changesetresponse_', '',
    '--changesetresponse_', 'Content-Type: application/http', 'Content-Transfer-Encoding: binary', '',
    'HTTP/1.1 201 Created', 'Content-ID: new', 'Location: /api/echo/a', 'Etag: "a"', 'Content-Length: 0', '', '',
    '--changesetresponse_--', '',
    '--batchresponse_--', ''
  ])
})

t.test('the version and `Prefer` decide what follows a failure', async (t) => {
  const [version2, version4] = [{ dataserviceversion: '2.0' }, { 'odata-version': '4.0' }]
  const cases = [
    [{}, 200, version4, false],
    [{ ...version4, maxdataserviceversion: '3.0' }, 200, version4, false],
    [{ prefer: 'odata.continue-on-error' }, 200, { 'preference-applied': 'odata.continue-on-error' }, true],
    [{ prefer: 'return=minimal, continue-on-error=true' }, 200, { 'preference-applied': 'continue-on-error' }, true],
    [{ prefer: 'continue-on-error=false' }, 200, version4, false],
    [version2, 202, version2, true],
    [{ maxdataserviceversion: '2.0' }, 202, version2, true]
  ]
  for (const [headers, status, answered, continues] of cases) {
    const app = await setUp(t)

    const response = await send(
      app,
      [httpPart(`GET ${replyUrl({ status: 304 })}`), create('bad'), create('b')],
      headers
    )

    t.hasStrict(response, { statusCode: status, headers: answered })
    t.strictSame(
      [awaitStatuses(response), app.events],
      continues
        ? [
            [304, 409, 201],
            ['bad', 'b']
          ]
        : [[304, 409], ['bad']]
    )
  }
})

testBoth(t, 'parts run in order, and a failed changeset is one part with its error', async (t, dispatch) => {
  const app = await setUp(t, { dispatch })

  const response = await send(app, [
    writeChangeset([create('a', 1), create('b', 2)]),
    writeChangeset([create('c', 3), create('bad', 4), create('d', 5)]),
    writeChangeset([create('bad', 6)]),
    writeChangeset([]),
    create('e')
  ], { prefer: 'odata.continue-on-error' })

  t.strictSame(mapDeep(readParts(response), ({ id, status }) => `${id} ${status}`), [
    ['1 201', '2 201'], '4 409', '6 409', [], 'undefined 201'
  ])
  t.strictSame(app.events, ['a', 'b', 'commit', 'c', 'bad', 'rollback', 'bad', 'rollback', 'e'])
})

t.test('a changeset that is undone with no failed call shows its first result', async (t) => {
  const app = await setUp(t, { timeout: 50 })
  app.post('/api/linger', ATOMIC, (_request, reply) => new Promise(() => reply.send()))

  const response = await send(app, [writeChangeset([create('a'), httpPart('POST linger')])])

  t.strictSame(awaitStatuses(response), [424])
})

t.test('without `transaction`, only a changeset of one runs', async (t) => {
  const app = await setUp(t, { transaction: undefined })

  const twoWrites = await send(app, [writeChangeset([create('a'), create('b')])])

  assertRefused(t, app, twoWrites, 501, 'NOT_SUPPORTED', '"changeset"')
  t.strictSame(awaitStatuses(await send(app, [writeChangeset([create('a')])])), [[201]])
})

t.test('an id refers to the earlier part, within its own changeset first', async (t) => {
  const app = await setUp(t)
  app.put('/api/echo/:name/:property', ATOMIC, async ({ url, headers }) => `${url} ${headers['if-match']}`)
  const update = (id) => httpPart(`PUT $${id}/age HTTP/1.1`, { headers: { 'If-Match': `$${id}` } })

  const parts = readParts(await send(app, [
    writeChangeset([create('a', 1), update(1)]),
    writeChangeset([create('b', 1), update(1), create('c', 'word'), create('d', 'part 1.1')]),
    update('word')
  ]))

  t.strictSame([parts[0][1], parts[1][1], parts[2]].map(({ body }) => body), [
    '/api/echo/a/age "a"', '/api/echo/b/age "b"', '/api/echo/c/age "c"'
  ])
})

t.test('the request is read leniently', async (t) => {
  const app = await setUp(t)
  const headers = { 'Content-Type': 'application/json', 'Content-Length': 7 }
  const clean = writeMultipart([writeChangeset([httpPart('PUT echo HTTP/1.1', { id: 1, headers, body: '{"a":1}' })])])
  const quirks = {
    none: clean,
    'bare line feeds': clean.replaceAll('\r\n', '\n'),
    'mixed line ends': clean.replace('--B\r\n', '--B\n').replace('--C--\r\n', '--C--'),
    'no space after a colon': clean.replaceAll(': ', ':'),
    'any case': clean.replace(/Content-\w+|multipart|boundary|application\/http/g, (word) => word.toUpperCase()),
    'blank lines': clean.replaceAll('\r\n\r\n', '\r\n\r\n\r\n').replace('--C--', '\r\n$&\r\n'),
    'a preamble and an epilogue': `hello\r\n${clean.replace('--C\r\n', 'inner\r\n$&')}bye`,
    'a quoted boundary': clean.replace('boundary=C', 'boundary="C" '),
    'a generous length': clean.replace(': 7', ': 100000')
  }
  for (const [quirk, batch] of Object.entries(quirks)) {
    const [[{ id, body }]] = readParts(await post(app, batch, MIXED, URL))
    t.hasStrict([id, JSON.parse(body)], ['1', { url: '/api/echo', text: '{"a":1}' }], quirk)
  }
})

t.test('with mixed line ends, a last header is still a header', async (t) => {
  const batch = '--B\nContent-Type: application/http\n\nDELETE echo HTTP/1.1\r\nIf-Match: "1"\r\n--B--'

  const [{ body }] = readParts(await post(await setUp(t), batch, MIXED, URL))

  t.match(JSON.parse(body), { headers: { 'if-match': '"1"' }, text: undefined })
})

t.test("version 2's MERGE is a call like any other", async (t) => {
  const app = await setUp(t)
  app.addHttpMethod('MERGE', { hasBody: true })
  app.merge('/api/thing', async ({ body }) => body)

  const [[{ body }]] = readParts(await send(app, [writeChangeset([httpPart('MERGE thing', { body: '{"a":1}' })])]))

  t.equal(body, '{"a":1}')
})

t.test('a refusal names the part, and nothing runs', async (t) => {
  const app = await setUp(t, { maxCalls: 3 })
  const innerChangeset = writeChangeset([create('a')], 'D')
  const cases = [
    [[writeChangeset([innerChangeset])], 400, 'MALFORMED', 'a changeset in a changeset, in part 2.1'],
    [[writeChangeset([create('a')]).replace('--C--', '')], 400, 'MALFORMED', 'The changeset in part 2 does not end'],
    [['Content-Type: multipart/mixed\r\n\r\n'], 400, 'MALFORMED', 'The changeset in part 2 has no boundary'],
    [[writeChangeset([], 'C'.repeat(300))], 400, 'MALFORMED', 'boundary of over 256'],
    [[writeChangeset([create('a'), httpPart('GET echo')])], 400, 'INVALID_CALL', '"part 2.2": "method" is GET'],
    [[httpPart('GET $2/x'), create('a', 2)], 400, 'INVALID_CALL', '"part 2": "url" refers to "2", but no earlier'],
    [[create('a', 1), httpPart('GET $1')], 400, 'INVALID_CALL', 'refers to "1", but several requests'],
    [
      [httpPart('PUT echo', { headers: { 'Content-Length': 1 }, body: 'abc' })],
      400,
      'INVALID_CALL',
      '"Content-Length"'
    ],
    [[httpPart('GET echo?a b')], 400, 'INVALID_CALL', '"part 2": "request line"'],
    [['\r\nGET echo'], 400, 'INVALID_CALL', '"part 2": "Content-Type"'],
    [[writeChangeset([create('a'), create('b'), create('c')])], 413, 'TOO_MANY_CALLS', '4 calls']
  ]
  for (const [parts, ...refusal] of cases) {
    const response = await send(app, [create('first', 1), ...parts])
    assertRefused(t, app, response, ...refusal)
    t.strictSame(Object.keys(response.json()), ['error'])
  }
})

t.test('any bytes and any nesting make the round trip, and no mutation gets past a 4xx', async (t) => {
  const options = { format: 'odata', url: URL, maxCalls: 9, transaction: (run) => run() }
  const app = await createApp(t, options, { logger: false })
  let callsRan = false
  app.addHook('onRequest', async ({ batch }) => { callsRan ||= Boolean(batch) })
  app.put(
    '/api/mirror',
    { ...ATOMIC, preParsing: async ({ raw }, reply) => reply.type('image/png').send(raw) },
    () => {}
  )
  const edge = fc.constantFrom('', '\r', '\n', '\r\n\r\n', '\r\n--Bx', '\r\n--C-', '"$1"')
  const body = fc
    .tuple(edge, bytes(), edge)
    .map(([start, middle, end]) => `${start}x${middle.toString('latin1')}${end}`)
  const layouts = fc.array(fc.oneof(body, fc.array(body, { maxLength: 3 })), { maxLength: 3 })
  const put = (body) => httpPart('PUT mirror HTTP/1.1', { id: 1, headers: { 'Content-Length': body.length }, body })
  const writeBatch = (layout) =>
    Buffer.from(
      writeMultipart(layout.map((part) => (Array.isArray(part) ? writeChangeset(part.map(put)) : put(part)))),
      'latin1'
    )

  await checkProperty(t, layouts, async (layout) => {
    const parts = readParts(await post(app, writeBatch(layout), MIXED, URL))
    assert.deepEqual(mapDeep(parts, (part) => part.bytes.toString('latin1')), layout)
  })
  await checkProperty(t, mutated(layouts.map(writeBatch)), async (batch) => {
    callsRan = false
    const response = await post(app, batch, MIXED, URL)
    if (response.statusCode === 200) return assert.ok(readParts(response).length <= 3)
    assert.deepEqual([response.statusCode, typeof response.json().error.message, callsRan], [400, 'string', false])
  }, 1000)
})
