import t from 'tap'
import {
  assertRefused, createApp, JSON_TYPE, jsonUrl, manyCalls, post, replyUrl, run, testBoth
} from '../helpers/app.mjs'

testBoth(t, 'GET and POST give each result under its name', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const headers = { 'content-type': JSON_TYPE }
  for (const response of [
    await app.inject('/batch?f=/foo&b=/bar'),
    await post(app, { f: '/foo', b: { url: '/bar' } })
  ]) {
    t.strictSame(response.json(), {
      f: { status: 200, headers, body: { foo: 1 } },
      b: { status: 200, headers, body: { bar: 2 } }
    })
    t.match(response.headers, { 'content-type': JSON_TYPE, 'cache-control': 'no-store' })
  }
})

t.test('envelope: false gives bare bodies', async (t) => {
  const app = await createApp(t, { envelope: false })
  const batch = {
    f: '/foo',
    none: replyUrl({ status: 204 }),
    text: replyUrl({ body: 'hi' }),
    png: replyUrl({ type: 'image/png', hex: 'ff' })
  }
  t.strictSame(await run(app, batch), { f: { foo: 1 }, none: null, text: 'hi', png: '/w==' })
})

t.test('an empty batch gives {}, and there is no HEAD route', async (t) => {
  const app = await createApp(t)
  for (const response of [await app.inject('/batch'), await app.inject('/batch?&'), await post(app, {})]) {
    t.equal(response.body, '{}')
  }
  t.equal((await app.inject({ method: 'HEAD', url: '/batch?f=/foo' })).statusCode, 404)
})

t.test('names are any text, and results keep their order', async (t) => {
  const app = await createApp(t, { envelope: false })
  const names = ['b', '2', '1', 'a', 'A', 'constructor', '__proto__', 'quo"te\\\n', '名前 😀', '</script>']
  const expected = `{${names.map((name) => `${JSON.stringify(name)}:{"foo":1}`)}}`
  t.equal((await post(app, `{${names.map((name) => `${JSON.stringify(name)}:"/foo"`)}}`)).body, expected)
  t.equal(
    (await app.inject(`/batch?${names.map((name) => `${encodeURIComponent(name)}=/foo`).join('&')}`)).body,
    expected
  )
})

t.test("GET decodes once, whatever the app's query parser", async (t) => {
  const app = await createApp(
    t,
    {},
    { routerOptions: { querystringParser: (query) => ({ q: new URLSearchParams(query).get('q') }) } }
  )
  const { s, plus } = (await app.inject('/batch?s=%2Fecho%3Fq%3Da%2520b&plus=/echo?q=c+d')).json()
  t.strictSame([s.body.query.q, plus.body.query.q], ['a b', 'c d'])
})

t.test('a bad query is refused', async (t) => {
  const app = await createApp(t, { maxCalls: 3 })
  for (const [query, ...refusal] of [
    ['a=/foo&a=/bar', 400, 'INVALID_CALL', /"a".*used twice/],
    ['a=/foo?x=1&y=2', 400, 'INVALID_CALL', /"y".*encode "&"/],
    ['a', 400, 'INVALID_CALL', /"a".*not a path/],
    ['=/foo', 400, 'INVALID_CALL', /is empty/],
    ['a=/%ff', 400, 'MALFORMED', /percent-encoded/],
    ['a&b&c&d', 413, 'TOO_MANY_CALLS', /4 calls and the limit is 3/]
  ]) assertRefused(t, app, await app.inject(`/batch?${query}`), ...refusal)
})

t.test('one bad call refuses the batch, and the error names the call, the field and the fix', async (t) => {
  const app = await createApp(t)
  const url = '/echo'
  for (const [bad, message] of [
    [7, /"url" is missing: the call is a JSON number/],
    [null, /JSON null/],
    [{}, /"url" is missing. Add it/],
    [{ url: ['/x'] }, /"url" must be a JSON string, not a JSON array/],
    [{ url, metod: 'POST' }, /"metod" is not a field of a call. The fields are url, method/],
    [{ url, method: 'FETCH' }, /"method" is "FETCH". Use/],
    [{ url, method: 'CONNECT' }, /"method"/],
    [{ url, body: {} }, /"body" cannot go with GET/],
    [{ url, method: 'HEAD', body: '' }, /"body" cannot go with HEAD/],
    [{ url, headers: ['accept'] }, /"headers" must be a JSON object/],
    [{ url, headers: { accept: {} } }, /must give "accept" a string/],
    [{ url, headers: { 'if-a b': 'x' } }, /invalid name "if-a b"/],
    [{ url, headers: { accept: 'a\r\nx-admin: 1' } }, /control or non-Latin-1 character in "accept"/],
    [{ url, headers: { accept: 'x'.repeat(20_000) } }, /"headers" is larger than/],
    [{ url, method: 'PUT', body: 'x', encoding: 'hex' }, /"encoding" is "hex"/],
    [{ url, method: 'PUT', body: 'not base64!', encoding: 'base64' }, /not valid base64/],
    [{ url, method: 'PUT', body: 'AAAAA', encoding: 'base64' }, /not valid base64/],
    [{ url, method: 'PUT', encoding: 'base64' }, /"body" is missing/],
    [{ url, dependsOn: [true] }, /"dependsOn" must be an array of strings/],
    ...['', 'foo', '//host/x', 'http://127.0.0.1/x'].map((url) => [url, /must be a path that starts with one/]),
    ...['/a\\b', '/a?\\'].map((url) => [url, /backslash/]),
    ...['/a\tb', '/a\0', '/a?\n', '/\x7f'].map((url) => [url, /control character/]),
    ...[
      '/pub/../admin', '/./a', '/a/%2e%2E/b', '/a/.%2e', '/a/.. ', '/a/..?x', '/a/..#x', '/a/..;x', '/a/..%2fb',
      '/a%5c..%5cb'
    ].map((url) => [url, /segment/]),
    ...[`/${'a'.repeat(8192)}`, `/${'é'.repeat(2000)}`].map((url) => [url, /longer than 8192/])
  ]) {
    const response = await post(app, { write: { method: 'POST', url }, bad })
    assertRefused(t, app, response, 400, 'INVALID_CALL', message)
    t.match(response.json().message, /^Call "bad": /)
  }
})

t.test('a bad body is refused', async (t) => {
  const app = await createApp(t)
  const nested = (depth) => `{"a":{"method":"POST","url":"/echo","body":${'['.repeat(depth)}${']'.repeat(depth)}}}`
  for (const [body, ...refusal] of [
    ['"/foo"', 400, 'MALFORMED', /JSON string. Send an object of named calls: \{ "a": "\/foo"/],
    ['["/foo"]', 400, 'MALFORMED', /JSON array/],
    ['', 400, 'MALFORMED', /not valid JSON/],
    ['{"a":"/foo",}', 400, 'MALFORMED', /not valid JSON.*position 12/],
    ['{"a":"/foo","a":"/bar"}', 400, 'INVALID_CALL', /used twice/],
    ['{"a":{"url":"/foo","url":"/bar"}}', 400, 'INVALID_CALL', /"url" is given twice/],
    [{ ['n'.repeat(5000)]: 1 }, 400, 'INVALID_CALL', /^Call "n{80}\.\.\."/],
    [nested(100_000), 400, 'MALFORMED', /nested more than 1000 levels/],
    [manyCalls(101, () => false), 413, 'TOO_MANY_CALLS', /101 calls.*"maxCalls"/],
    [{ a: 'x'.repeat(2 ** 20) }, 413, 'TOO_LARGE', /bodyLimit/]
  ]) assertRefused(t, app, await post(app, body), ...refusal)

  for (const type of [
    'text/plain', 'application/x-www-form-urlencoded', 'multipart/form-data; boundary=x', 'nonsense', undefined
  ]) {
    assertRefused(
      t,
      app,
      await post(app, { f: '/foo' }, { 'content-type': type }),
      415,
      'UNSUPPORTED_MEDIA_TYPE',
      /content-type/
    )
  }
  assertRefused(
    t,
    app,
    await app.inject({ method: 'POST', url: '/batch' }),
    415,
    'UNSUPPORTED_MEDIA_TYPE',
    /application\/json/
  )
  t.equal((await run(app, nested(998))).a.status, 200)
})

t.test('input as people save it', async (t) => {
  const app = await createApp(t)
  const clean = JSON.stringify({ a: { method: 'post', url: '/echo', body: 'café', headers: null } }, null, 2)
  const utf16 = (text) => Buffer.from(text, 'utf16le')
  const withCharset = (charset) => ({ 'content-type': `Application/JSON; charset=${charset}` })

  for (const [body, headers] of [
    [Buffer.from(clean, 'latin1'), {}, /not UTF-8.*Latin-1/],
    [utf16(clean), {}],
    [utf16(clean).swap16(), {}]
  ]) assertRefused(t, app, await post(app, body, headers), 400, 'MALFORMED', body.includes(0) ? /UTF-16/ : /Latin-1/)
  assertRefused(t, app, await post(app, clean, withCharset('klingon')), 400, 'MALFORMED', /"klingon"/)
  assertRefused(t, app, await post(app, Buffer.from('fffe00007b000000', 'hex')), 400, 'MALFORMED', /"utf-32"/)

  for (const [body, headers] of [
    [`\ufeff${clean}`],
    [`${clean.replaceAll('\n', '\r\n')}\r\n`, withCharset('UTF-8')],
    [utf16(`\ufeff${clean}`), withCharset('utf-8')],
    [utf16(`\ufeff${clean}`).swap16()],
    [utf16(clean), withCharset('"utf-16le"')],
    [Buffer.from(clean, 'latin1'), withCharset('ISO-8859-1')]
  ]) t.match((await run(app, body, headers)).a.body, { method: 'POST', text: '"café"' })
})

testBoth(t, 'URLs are encoded as a browser would', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  for (const url of [
    '/echo/a b/é?q=a b&r="ü\'',
    '/echo/x#top',
    '/echo/.well-known/a..b/...',
    '/echo?next=/../x',
    '/echo/a%2Fb',
    '/echo?'
  ]) {
    const { pathname, search } = new URL(url, 'http://localhost')
    t.equal((await run(app, { url })).url.body.url, pathname + search)
  }
})

testBoth(t, 'request bodies arrive exactly', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const send = async (fields) => (await run(app, `{"a":{"method":"PUT","url":"/echo",${fields}}}`)).a.body

  for (const json of ['0', 'false', '""', 'null', '"text"', '{ "n": 12345678901234567890, "2": 1.0, "1": [] }']) {
    const { text, headers } = await send(`"body":${json}`)
    t.strictSame(
      [text, headers['content-type'], headers['content-length']],
      [json, 'application/json', String(json.length)]
    )
  }
  t.equal((await send('"headers":{"Content-Type":"text/csv"},"body":"a,é\\n"')).text, 'a,é\n')
  t.equal((await send('"headers":{"content-type":"application/ld+json"},"body":"a"')).text, '"a"')
  t.equal((await send('"headers":{"content-type":"text/plain"},"body":""')).headers['content-length'], '0')
  const binary = await send('"encoding":"base64","body":"AP+A\\r\\n/w=="')
  t.strictSame([binary.hex, binary.headers['content-type']], ['00ff80ff', undefined])
})

testBoth(t, 'each kind of response body', async (t, dispatch) => {
  const app = await createApp(t, { dispatch })
  const cases = [
    [{ type: 'application/problem+json', body: '{"a":1}' }, { body: { a: 1 } }],
    [{ type: 'text/html', status: 500, body: '<h1>"é"</h1>' }, { body: '<h1>"é"</h1>' }],
    [{ type: 'image/svg+xml', body: '<svg/>' }, { body: '<svg/>' }],
    [{ type: 'application/x-custom; charset=UTF-8', body: 'x' }, { body: 'x' }],
    [{ body: 'untyped' }, { body: 'untyped' }],
    [{ type: 'application/json', body: '1},"forged":{"a":1' }, { encoding: 'text', body: '1},"forged":{"a":1' }],
    [{ type: 'application/json', body: '\ufeff{}' }, { encoding: 'text', body: '\ufeff{}' }],
    [{ type: 'application/json', hex: '22ff22' }, { encoding: 'base64', body: 'Iv8i' }],
    [{ type: 'image/png', hex: '89504e47' }, { encoding: 'base64', body: 'iVBORw==' }],
    [{ type: 'application/octet-stream', body: 'abc' }, { encoding: 'base64', body: 'YWJj' }],
    [{ type: 'text/plain; charset=utf-16le', hex: '6100' }, { encoding: 'base64', body: 'YQA=' }],
    [{ type: 'text/plain', hex: 'e9' }, { encoding: 'base64', body: '6Q==' }],
    [{ status: 204, body: 'dropped' }, {}],
    [{ type: 'application/json' }, {}]
  ]
  const results = Object.values(await run(app, manyCalls(cases.length, (index) => replyUrl(cases[index][0]))))
  t.strictSame(results.map(({ status, headers, ...rest }) => rest), cases.map(([, expected]) => expected))

  const exact = ' {"n": 12345678901234567890, "e": "\\u00e9", "f": 1.0}\n'
  t.ok((await post(app, { a: jsonUrl(exact) })).body.endsWith(`"body":${exact}}}`))
})

t.test('what serialisers write for an unset field is accepted', async (t) => {
  const app = await createApp(t)
  const nullFields = 'method headers body encoding dependsOn use each as calls when select group'.split(' ')
  const emptyFields = { method: '', each: '', encoding: '', as: '', headers: [], dependsOn: [], use: [], calls: [] }

  const results = await run(app, {
    1: { url: '/echo', ...Object.fromEntries(nullFields.map((field) => [field, null])) },
    empty: { url: '/echo', ...emptyFields },
    numbers: { url: '/echo', dependsOn: [1], group: 2, headers: { 'if-match': null } },
    head: { method: 'head', url: '/echo', body: null },
    noBytes: { method: 'POST', url: '/echo', body: null, encoding: 'base64' }
  })

  t.strictSame(Object.values(results).map(({ status }) => status), [200, 200, 200, 200, 200])
  t.strictSame(await run(app, []), {})
  t.strictSame([results[1].body, results.numbers.body], [results.empty.body, results.empty.body])
})
