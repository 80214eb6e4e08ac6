// No part of a request is dropped or changed without a word. It either has its effect, or the batch is refused.

import t from 'tap'
import { assertRefused, createApp, post, replyUrl, run } from '../helpers/app.mjs'
import { writeChangeset, httpPart, MIXED, writeMultipart, readParts } from '../helpers/multipart.mjs'

const FORM = { 'content-type': 'application/x-www-form-urlencoded' }
const FORM_DATA = { 'content-type': 'multipart/form-data; boundary=B' }
const TEXT = { 'Content-Type': 'text/plain' }

const write = (name) => httpPart(`POST /echo/${name} HTTP/1.1`, { headers: TEXT, body: 'x' })
const setUp = (t, format) => createApp(t, { format, transaction: (run) => run() })

function replaceSecond (text, wanted, replacement) {
  const index = text.indexOf(wanted, text.indexOf(wanted) + 1)
  return text.slice(0, index) + replacement + text.slice(index + wanted.length)
}

for (const format of ['odata', 'google']) {
  t.test(`${format}: a part cannot vanish behind a mistyped boundary`, async (t) => {
    const app = await setUp(t, format)
    const clean = writeMultipart([write('a'), write('b')])
    const cases = [
      [` ${clean}`, 'MALFORMED', 'a part before its first line "--B"'],
      [clean.replace('--B\r\n', ''), 'MALFORMED', 'a part before'],
      [`DELETE /echo\r\n${clean}`, 'MALFORMED', 'a part before'],
      [replaceSecond(clean, '--B', '--B--'), 'MALFORMED', 'a part after its last line "--B--"'],
      [`${clean}the rest of a body\r\n--B--`, 'MALFORMED', 'a part after'],
      [replaceSecond(clean, '--B', ' --B'), 'INVALID_CALL', '"part 1": "body" holds another part'],
      [replaceSecond(clean, '--B\r\nContent-Type: application/http', '-B'), 'INVALID_CALL', 'holds another part'],
      [replaceSecond(clean, '--B', '--b'), 'INVALID_CALL', 'holds another part'],
      [replaceSecond(clean, '--B\r\n', ''), 'INVALID_CALL', 'holds another part'],
      [writeMultipart([`${httpPart('DELETE /echo').trimEnd()}\r\n${write('b')}`]), 'INVALID_CALL', 'holds another part']
    ]

    for (const [batch, code, message] of cases) assertRefused(t, app, await post(app, batch, MIXED), 400, code, message)
  })

  t.test(`${format}: a mistyped header cannot become the body`, async (t) => {
    const app = await setUp(t, format)
    const heads = [
      'If-Match : "1"',
      ' If-Match: "1"',
      'If-Match "1"',
      'Content-Type: text/plain\r\nIf-Match "1"',
      'Content-Type: text/plain\r\nPrefer return=minimal\r\n\r\ntext'
    ]

    for (const head of heads) {
      const batch = writeMultipart([`Content-Type: application/http\r\n\r\nPUT /echo HTTP/1.1\r\n${head}\r\n\r\n`])
      assertRefused(t, app, await post(app, batch, MIXED), 400, 'INVALID_CALL', '"headers" has the line')
    }
  })

  t.test(`${format}: a misplaced header, request or text is refused, and the message names the cause`, async (t) => {
    const app = await setUp(t, format)
    const toBatch = (request, head = '') => `--B\nContent-Type: application/http\n${head}\n${request}\n--B--`
    const valid = toBatch('DELETE /echo')
    const cases = [
      [toBatch('DELETE /echo\nAccept: a/b\n If-Match: "1"\n'), 'has the line " If-Match: \\"1\\"".'],
      [toBatch('DELETE /echo\nAccept: a/b\n\tIf-Match:"1"\n'), 'with no space before the name'],
      [toBatch('DELETE /echo\nContent-Type: text/plain\n\nIf-Match: "1"'), 'which looks like a header'],
      [toBatch('DELETE /echo\n\nX-Mine: 1'), 'which looks like a header'],
      [toBatch('DELETE /echo', 'If-Match: "1"\n'), 'has "if-match" before the request line'],
      [toBatch('POST /echo\nContent-Type: text/plain\n\nhi\n--b\n\nDELETE /echo/2'), 'holds another part'],
      [toBatch('DELETE /echo\n\ndelete Items(2)'), 'holds another part'],
      [toBatch('POST /echo\nContent-Type: text/plain\nNote: buy milk'), 'ends with "Note"'],
      [toBatch('DELETE /echo/1HTTP/1.1'), '"request line"'],
      [toBatch('DELETE /echo\u00a0HTTP/1.1'), '"request line"'],
      [toBatch('# comment\nDELETE /echo HTTP/1.1'), '"request line" is "# comment"'],
      [toBatch('GET /echo\n\ntext'), 'cannot go with GET. Remove it, or correct the request line'],
      [`DELETE Items\n${valid}`, 'a part before', 'MALFORMED'],
      [`${valid}\nDELETE Items(1)`, 'a part after', 'MALFORMED'],
      [valid.replace(/^/gm, '  '), 'It has the line "  --B--"', 'MALFORMED'],
      [`${valid}\x1a`, 'It has the line "--B--\\u001a"', 'MALFORMED']
    ]

    for (const [batch, message, code = 'INVALID_CALL'] of cases) {
      assertRefused(t, app, await post(app, batch, MIXED), 400, code, message)
    }
  })

  t.test(`${format}: an ordinary text is not taken for a header or a request`, async (t) => {
    const app = await setUp(t, format)
    const cases = [
      ['text/plain', 'Note: buy milk\nDelete me\nGet it?'],
      ['message/rfc822', 'Content-Type: text/plain\n\nhello'],
      ['text/plain', '']
    ]
    const parts = cases.map(([type, body]) => httpPart('PUT /echo', { headers: { 'Content-Type': type }, body }))
    const withoutBlankLine = httpPart('PUT /echo', { headers: { ...TEXT, 'If-Match': '1' } }).trimEnd()

    const response = await post(app, writeMultipart([...parts, withoutBlankLine]), MIXED)

    const texts = readParts(response).map(({ body }) => JSON.parse(body).text ?? '')
    t.strictSame(texts, [...cases.map(([, body]) => body), ''])
  })

  t.test(`${format}: a "#" in a quoted literal does not cut the URL`, async (t) => {
    const app = await setUp(t, format)

    const response = await post(app, writeMultipart([httpPart("GET /echo?q=N eq 'C#' or 1#end HTTP/1.1")]), MIXED)

    t.equal(JSON.parse(readParts(response)[0].body).query.q, "N eq 'C#' or 1")
  })

  t.test(`${format}: text that only resembles a part is harmless`, async (t) => {
    const app = await setUp(t, format)
    const nested = write('inner')
    const json = '{"note":"Content-Type: application/http"}'
    const parts = [
      httpPart('PUT /echo', { headers: { ...TEXT, 'Content-Length': nested.length }, body: nested }),
      httpPart('PUT /echo', { body: json }),
      'Content-Type: application/http\r\n\r\nPUT /echo\r\nContent-Type: text/plain\r\nno blank line'
    ]
    const batch = `Content-Type: multipart/mixed; boundary=B\r\n\r\n${writeMultipart(parts)}--B--\r\n`

    const response = await post(app, batch, MIXED)

    t.strictSame(readParts(response).map(({ body }) => JSON.parse(body).text), [nested, json, 'no blank line'])
  })

  t.test(`${format}: a length in characters does not cost a text its spaces`, async (t) => {
    const app = await setUp(t, format)
    const headers = { ...TEXT, 'Content-Length': 2 }
    const batch = writeMultipart(['é ', ' é'].map((body) => httpPart('PUT /echo', { headers, body })))

    const response = await post(app, batch, MIXED)

    t.strictSame(readParts(response).map(({ body }) => JSON.parse(body).text), ['é ', ' é'])
  })

  t.test(`${format}: the refusal of CR line ends names them`, async (t) => {
    const app = await setUp(t, format)

    const response = await post(app, writeMultipart([write('a')]).replaceAll('\n', ''), MIXED)

    assertRefused(t, app, response, 400, 'MALFORMED', 'lines end in CR alone')
  })

  t.test(`${format}: the refusal of UTF-16 names the encoding`, async (t) => {
    const app = await setUp(t, format)
    const text = writeMultipart([write('a')])
    const cases = [
      [Buffer.from(`\ufeff${text}`, 'utf16le'), 'UTF-16'],
      [Buffer.from(text, 'utf16le'), 'UTF-16'],
      [Buffer.from(text, 'utf16le').swap16(), 'UTF-16'],
      [Buffer.from('fffe00002d000000', 'hex'), 'UTF-32']
    ]

    for (const [batch, encoding] of cases) {
      assertRefused(t, app, await post(app, batch, MIXED), 400, 'MALFORMED', `The batch is in ${encoding}`)
    }
  })
}

t.test('odata: the writes of a changeset run together or not at all', async (t) => {
  const app = await setUp(t, 'odata')
  const clean = writeMultipart([writeChangeset([write('a'), write('b')])])
  const cases = [
    [clean, { 'content-type': 'multipart/mixed; boundary=C' }, 'The batch has a part before its first line "--C"'],
    [clean.replace('--C', ' --C'), MIXED, 'The changeset in part 1 has a part before'],
    [replaceSecond(clean, '--C', '--C--'), MIXED, 'The changeset in part 1 has a part after'],
    [clean.replace('=C', '=C\r\nContent-Transfer-Encoding: quoted-printable'), MIXED, 'Content-Transfer-Encoding'],
    [clean.replace('=C', '=C\r\nIf-Match: 1'), MIXED, 'has the header "if-match"']
  ]

  for (const [batch, headers, message] of cases) {
    assertRefused(t, app, await post(app, batch, headers), 400, 'MALFORMED', message)
  }
})

t.test('google: headers that are written as numbered entries reach the route', async (t) => {
  const app = await setUp(t, 'google')
  const headers = { 0: 'if-match,&quot;1&quot;', 1: 'content-type,text/csv', 'Content-Type': 'text/plain' }

  const response = await post(app, writeMultipart([httpPart('PUT /echo', { headers, body: 'x' })]), MIXED)

  t.hasStrict(JSON.parse(readParts(response)[0].body).headers, { 'if-match': '"1"', 'content-type': 'text/plain' })
})

for (const format of ['odata', 'graph']) {
  const request = { id: 'a', method: 'POST', url: '/echo' }

  t.test(`${format}: snapshot isolation is a 412`, async (t) => {
    const app = await setUp(t, format)

    for (const name of ['Isolation', 'OData-Isolation']) {
      const headers = { [name]: 'snapshot' }
      const onBatch = await post(app, { requests: [request] }, headers)
      const onCall = await post(app, { requests: [{ ...request, headers }] })

      assertRefused(t, app, onBatch, 412, 'ISOLATION_NOT_SUPPORTED', name.toLowerCase())
      assertRefused(t, app, onCall, 412, 'ISOLATION_NOT_SUPPORTED', name.toLowerCase())
    }
  })

  t.test(`${format}: only annotations and empty members may stand beside "requests"`, async (t) => {
    const app = await setUp(t, format)
    const list = JSON.stringify([request])
    const withExtraMember = { requests: [{ ...request, headers: [{ name: 'a', value: 'b', also: 'c' }] }] }

    assertRefused(t, app, await post(app, `{"requests":${list},"requests":[]}`), 400, 'MALFORMED', '"requests" twice')
    assertRefused(t, app, await post(app, { requests: [request], atomic: true }), 400, 'MALFORMED', 'member "atomic"')
    assertRefused(t, app, await post(app, withExtraMember), 400, 'INVALID_CALL', '"headers" has the line')
    t.equal((await run(app, { '@odata.type': 'x', unset: null, requests: [request] })).responses[0].status, 200)
  })
}

t.test('odata: a URL in JSON keeps a quoted "#", and loses the spaces before it', async (t) => {
  const app = await setUp(t, 'odata')

  const { responses } = await run(app, { requests: [{ id: 1, method: 'DELETE', url: " /echo/Tags('C#')/x" }] })

  t.equal(responses[0].body.url, "/echo/Tags('C%23')/x")
})

t.test('facebook: a mistyped reference is not sent as text', async (t) => {
  const app = await setUp(t, 'facebook')

  for (const url of ['echo/{ result=n:$.id }', 'echo?a={result=n:$.id']) {
    const response = await post(app, { batch: [{ name: 'n', relative_url: 'foo' }, { relative_url: url }] })
    assertRefused(t, app, response, 400, 'INVALID_CALL', 'has the reference')
  }
})

t.test('odata: a continue-on-error with an unknown value is not taken for true', async (t) => {
  const app = await setUp(t, 'odata')
  const batch = writeMultipart([httpPart('GET /missing'), write('a')])

  const response = await post(app, batch, { ...MIXED, prefer: 'continue-on-error=no' })

  t.strictSame(readParts(response).map(({ status }) => status), [404])
})

t.test('odata: a reference may be written as a URL under the service root', async (t) => {
  const app = await createApp(t, { format: 'odata', url: '/api/$batch' })
  const create = { id: '1', method: 'POST', url: replyUrl({ status: 201, location: '/echo/7' }) }
  const sendSecond = async (request, rewrite = (json) => json) => {
    const batch = { requests: [create, { id: '2', method: 'PUT', url: '/echo', dependsOn: ['1'], ...request }] }
    const { responses } = await run(app, rewrite(JSON.stringify(batch)), { host: 'api.test' }, '/api/$batch')
    return responses[1].body
  }
  const likePhp = (json) => json.replaceAll('/', '\\/')

  for (const root of ['https://api.test/api/', 'http://api.test/', '/api/']) {
    const link = { 'Parent@odata.bind': `${root}$1/x` }
    const xml = { headers: { 'content-type': 'text/xml' }, body: `<link href="${root}$1"/>` }

    t.equal((await sendSecond({ url: `${root}$1` })).url, '/echo/7')
    t.equal((await sendSecond({ url: `${root}%241/Orders?a=1` })).url, '/echo/7/Orders?a=1')
    t.equal((await sendSecond({ body: link })).text, '{"Parent@odata.bind":"/echo/7/x"}')
    t.equal((await sendSecond({ body: link }, likePhp)).text, '{"Parent@odata.bind":"/echo/7\\/x"}')
    t.equal((await sendSecond(xml)).text, '<link href="/echo/7"/>')
  }
  const foreignLink = { '@odata.id': 'https://other.test/api/$1' }
  t.equal((await sendSecond({ body: foreignLink })).text, JSON.stringify(foreignLink), 'another origin')
  t.equal((await sendSecond({ url: '/echo/$1' })).url, '/echo/$1', 'a deeper path')
  t.match((await sendSecond({ url: '/api/$9' })).message, 'PUT:/api/$9 not found', 'an unknown id')
})

t.test('a charset is decoded as it is labelled', async (t) => {
  const app = await createApp(t)
  const batch = Buffer.from('{"a":{"method":"POST","url":"/echo","body":"\x80 \x93\xe9\x94"}}', 'latin1')
  const labelled = (parameter) => ({ 'content-type': `application/json; ${parameter}` })

  assertRefused(t, app, await post(app, batch, labelled('charset=us-ascii')), 400, 'MALFORMED', '"us-ascii"')
  for (const parameter of ['charset=windows-1252', 'charset="cp1252"', 'charset=ISO-8859-1']) {
    t.equal((await run(app, batch, labelled(parameter))).a.body.text, '"€ “é”"')
  }
})

t.test('base64 with any foreign character, at any place, is refused', async (t) => {
  const app = await createApp(t)
  const send = (body) => post(app, { a: { method: 'PUT', url: '/echo', encoding: 'base64', body } })

  for (const valid of ['AAAA', 'AAA=', 'AA==', 'AAAAAA', 'AAAAAAA']) {
    for (const foreign of [' ', '*', '"', 'é', '\u0141', '=A']) {
      const digits = valid.replaceAll('=', '').length
      const spoiled = Array.from({ length: digits }, (_, index) => [...valid].with(index, foreign).join(''))
      const responses = await Promise.all(spoiled.map(send))
      t.strictSame(responses.map(({ statusCode }) => statusCode), Array(digits).fill(400), `${foreign} in ${valid}`)
    }
  }
})

t.test('base64 gives the same bytes however much padding it has, as in version 0.1', async (t) => {
  const app = await createApp(t)

  for (const [digits, text] of [['QQ', 'A'], ['QUI', 'AB'], ['QUJD', 'ABC']]) {
    for (const body of [digits, `${digits}=`, `${digits}==`]) {
      const response = await post(app, { a: { method: 'PUT', url: '/echo', encoding: 'base64', body } })
      t.equal(response.json().a.body.hex, Buffer.from(text).toString('hex'), body)
    }
  }
})

t.test('a long base64 body is decoded whole, and a fault far into it is refused', async (t) => {
  const app = await createApp(t)
  const send = (body) => post(app, { a: { method: 'PUT', url: '/echo', encoding: 'base64', body } })
  const bytes = Buffer.from(Array.from({ length: 50_000 }, (_, index) => index % 251))
  const valid = bytes.toString('base64')

  for (const index of [32_767, 32_768, 65_535, valid.length - 2]) {
    for (const foreign of '=*') {
      const response = await send(`${valid.slice(0, index)}${foreign}A${valid.slice(index + 2)}`)
      assertRefused(t, app, response, 400, 'INVALID_CALL', 'not valid base64')
    }
  }
  for (const body of [valid, bytes.toString('base64url'), valid.replace(/.{76}/g, '$&\r\n')]) {
    t.ok(bytes.equals(Buffer.from((await send(body)).json().a.body.hex, 'hex')))
  }
})

const formField = (name, value, more = '') => `Content-Disposition: form-data; name="${name}"${more}\r\n\r\n${value}`
const formFile = (name, more = '') => formField(name, 'x', `; filename="a.txt"${more}`)
const toFormData = (...parts) => Buffer.from(writeMultipart(parts), 'latin1')

t.test('facebook: no parameter, part or byte is dropped', async (t) => {
  const app = await setUp(t, 'facebook')
  const operation = { method: 'POST', relative_url: 'echo' }
  const batch = JSON.stringify([operation])
  const batchField = formField('batch', batch)
  const withFile = (more) =>
    toFormData(formField('batch', JSON.stringify([{ ...operation, attached_files: 'f', ...more }])), formFile('f'))
  const cases = [
    [[{ batch }, {}, '/batch?batch=[]'], 'two values for "batch"'],
    [[`{"batch":${batch},"batch":[]}`], 'two values for "batch"'],
    [[{ batch, access_token: 'a' }, {}, '/batch?access_token=b'], 'two values for "access_token"'],
    [[{ batch, access_token: 'x'.repeat(9000) }], '"access_token" is longer than the 8192 bytes'],
    [[batch, {}, '/batch?batch=[]'], 'The body is a JSON array'],
    [[{ batch, include_headers: 'no' }], '"include_headers" parameter must be true or false'],
    [[Buffer.from(`batch=${batch}&access_token=\xe9`, 'latin1'), FORM], 'not UTF-8'],
    [[toFormData(batchField, formField('access_token', '\xe9')), FORM_DATA], 'The part "access_token" is not UTF-8'],
    [[toFormData(batchField, formFile('f'), formFile('f')), FORM_DATA], 'two files named "f"'],
    [[toFormData(batchField, 'Content-Type: text/plain\r\n\r\nx'), FORM_DATA], 'a part that cannot be read'],
    [[toFormData(batchField, 'Content-Disposition: form-data\r\n\r\nx'), FORM_DATA], 'a part that cannot be read'],
    [[toFormData(batchField, formFile('f', '\r\nContent-Transfer-Encoding: base64')), FORM_DATA], 'Transfer-Encoding'],
    [[toFormData(batchField, formFile('f', '\r\nContent-Type: a/\0')), FORM_DATA], 'control character'],
    [[` ${toFormData(formField('access_token', 'a'), batchField)}`, FORM_DATA], 'a part before'],
    [[withFile({ body: 'a=%E9' }), FORM_DATA], 'not percent-encoded UTF-8']
  ]

  for (const [request, message] of cases) assertRefused(t, app, await post(app, ...request), 400, 'MALFORMED', message)
  const jsonBesideFile = withFile({ body: '{}', headers: ['Content-Type: application/json'] })
  assertRefused(t, app, await post(app, jsonBesideFile, FORM_DATA), 400, 'INVALID_CALL', 'must be a urlencoded form')
})

t.test("facebook: a form's charsets, and both lists of files, have their effect", async (t) => {
  const app = await setUp(t, 'facebook')
  const operation = { method: 'POST', relative_url: 'echo', body: 'a=\x80 5%', attached_files: 'f', attachedFiles: 'g' }
  const inWindows1252 = '\r\nContent-Type: text/plain; charset=windows-1252'
  const batch = formField('batch', JSON.stringify([operation]), inWindows1252)

  const [{ body }] = await run(app, toFormData(batch, formFile('f', inWindows1252), formFile('g')), FORM_DATA)

  const { text } = JSON.parse(body)
  t.match(text, 'name="a"\r\n\r\n€ 5%\r\n')
  t.match(text, `name="f"; filename="a.txt"${inWindows1252}`)
  t.match(text, 'name="g"')
})
