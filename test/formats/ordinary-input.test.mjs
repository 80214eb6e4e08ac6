// What ordinary serialisers and editors write is accepted wherever its meaning is clear.

import t from 'tap'
import { assertRefused, createApp, post, run } from '../helpers/app.mjs'
import { httpPart, MIXED, writeMultipart, readParts } from '../helpers/multipart.mjs'

const EMPTY_VALUES = [null, '', [], {}]

const ODATA_JSON = {
  write: (calls) => ({ requests: calls.map((call, id) => ({ id, method: 'GET', url: '/echo', ...call })) }),
  read: (json) => json.responses.map(({ body }) => body),
  emptyFields: ['headers', 'body', 'dependsOn', 'if', 'atomicityGroup'],
  dependsOn: 'dependsOn'
}
const JSON_FORMATS = {
  named: {
    write: (calls) => Object.fromEntries(calls.map((call, name) => [name, { url: '/echo', ...call }])),
    read: (json) => Object.values(json).map(({ body }) => body),
    emptyFields: ['headers', 'dependsOn', 'use'],
    dependsOn: 'dependsOn'
  },
  odata: ODATA_JSON,
  graph: ODATA_JSON,
  facebook: {
    write: (calls) => ({
      batch: calls.map((call, name) => ({ name, relative_url: 'echo', omit_response_on_success: false, ...call }))
    }),
    read: (json) => json.map(({ body }) => JSON.parse(body)),
    emptyFields: [
      'method', 'headers', 'body', 'name', 'depends_on', 'omit_response_on_success', 'attached_files', 'attachedFiles'
    ],
    dependsOn: 'depends_on'
  }
}

for (const [format, { write, read, emptyFields, dependsOn }] of Object.entries(JSON_FORMATS)) {
  const echo = async (app, ...calls) => read(await run(app, write(calls)))

  t.test(`${format}: an optional field that is null or empty is not set`, async (t) => {
    const app = await createApp(t, { format })
    const plain = await echo(app, {}, {})

    for (const field of emptyFields) {
      for (const value of EMPTY_VALUES) {
        const call = { [field]: value }
        t.strictSame(await echo(app, call, call), plain, JSON.stringify(call))
      }
    }
  })

  t.test(`${format}: a header may be null, a number, a boolean or a list`, async (t) => {
    const app = await createApp(t, { format })
    const headers = { accept: null, range: [], 'if-match': 7, prefer: true, 'accept-language': ['de', 'fr'] }

    const [{ headers: { host, 'user-agent': userAgent, ...received } }] = await echo(app, { headers })

    t.strictSame(received, { 'if-match': '7', prefer: 'true', 'accept-language': 'de, fr' })
  })

  t.test(`${format}: a dependency may be a number, alone or in a list`, async (t) => {
    for (const value of [[1], 1, '1']) {
      const app = await createApp(t, { format })

      await echo(app, { [dependsOn]: value }, {})

      t.strictSame(app.ran, ['1', '0'])
    }
  })

  t.test(`${format}: a value with no clear meaning is refused`, async (t) => {
    const app = await createApp(t, { format })
    const cases = [
      [{ [dependsOn]: [null] }, 'must be an array of strings'],
      [{ headers: { accept: { a: 1 } } }, 'must give "accept" a string'],
      [{ headers: 'accept: x' }, '"headers" must be a JSON object']
    ]

    for (const [call, message] of cases) {
      assertRefused(t, app, await post(app, write([call])), 400, 'INVALID_CALL', message)
    }
  })
}

t.test('named: a null where it would lose a value is refused', async (t) => {
  const app = await createApp(t)

  const response = await post(app, { a: { url: '/echo/{id}', use: { '{id}': null } } })

  assertRefused(t, app, response, 400, 'INVALID_CALL', '"use" must give "{id}" a string')
})

t.test('odata: a group may have a number as its name, and a text body may be a number', async (t) => {
  let transactions = 0
  const app = await createApp(t, { format: 'odata', transaction: (run) => run(++transactions) })
  app.post('/write', { config: { batchAtomic: true } }, async ({ body }) => body)
  const call = { method: 'POST', url: '/write', atomicityGroup: 9, headers: { 'content-type': 'text/plain' }, body: 5 }

  const { responses } = await run(app, ODATA_JSON.write([call, call, { dependsOn: [9] }]))

  t.hasStrict(responses, [{ atomicityGroup: '9', body: '5' }, { atomicityGroup: '9', body: '5' }, { status: 200 }])
  t.equal(transactions, 1)
})

t.test('graph: a list of headers may have unset entries', async (t) => {
  const app = await createApp(t, { format: 'graph' })
  const headers = [null, '', { name: 'accept', value: null }, 'If-Match: 7']

  const { responses: [{ body }] } = await run(app, ODATA_JSON.write([{ headers }]))

  t.strictSame([body.headers.accept, body.headers['if-match']], [undefined, '7'])
})

t.test('facebook: an id may be a number, and a flag may be a number or text', async (t) => {
  const app = await createApp(t, { format: 'facebook' })
  app.get('/42', async () => 'found')
  const batch = [0, 'false', 1, 'True'].map((flag) => ({ relative_url: 42, omit_response_on_success: flag }))
  const refuse = (operation) => post(app, { batch: [{ relative_url: 'foo', ...operation }] })

  assertRefused(t, app, await refuse({ omit_response_on_success: 'no' }), 400, 'INVALID_CALL', 'true or false')
  assertRefused(t, app, await refuse({ name: ['a'] }), 400, 'INVALID_CALL', '"name" must be a JSON string')
  const responses = await run(app, { batch, access_token: '', include_headers: 0 })

  t.strictSame(responses, [{ code: 200, body: 'found' }, { code: 200, body: 'found' }, null, null])
})

for (const format of ['odata', 'google']) {
  t.test(`${format}: multipart as it is typed by hand`, async (t) => {
    const app = await createApp(t, { format })
    const headers = { 'Content-Type': 'application/json', 'Content-Length': 7 }
    const clean = writeMultipart([
      httpPart('PUT /echo HTTP/1.1', { headers, body: '{"a":1}' }),
      httpPart('GET /echo HTTP/1.1')
    ])
    const quirks = {
      'spaces on the blank lines': clean.replaceAll('\r\n\r\n', '\r\n \t\r\n'),
      'spaces after a GET': clean.replace('\r\n--B--', '  \r\n \r\n--B--'),
      'spaces after a GET with a type': clean.replace('1.1\r\n\r\n', '1.1\r\nContent-Type: text/plain\r\n\r\n  '),
      'spaces at the end of every line': clean.replaceAll('\r\n', ' \r\n'),
      'a stray line of spaces before a body': clean.replace('{"a"', '  \r\n{"a"'),
      'a version in lower case': clean.replaceAll('HTTP/', 'http/'),
      'tabs in the request line': clean.replaceAll(' /echo ', '\t/echo\t'),
      'empty part headers': clean.replaceAll('http\r\n', 'http\r\nContent-ID:\r\nContent-Transfer-Encoding:\r\n')
    }

    for (const [quirk, batch] of Object.entries(quirks)) {
      const [put, get] = readParts(await post(app, batch, MIXED)).map(({ body }) => JSON.parse(body))
      t.strictSame([put.url, put.text, get.url, get.text], ['/echo', '{"a":1}', '/echo', undefined], quirk)
    }
  })
}
