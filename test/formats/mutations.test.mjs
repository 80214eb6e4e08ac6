// Valid batches are damaged as an editor or a careless client would damage them. Each mutant must run exactly the calls
// that it contains, or be refused with a 4xx and run nothing. What a mutant contains is judged without the plugin's
// parsers. For a long run, set the number of cases for each test: CASES=100000 node test/formats/mutations.test.mjs

import assert from 'node:assert/strict'
import fc from 'fast-check'
import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { post } from '../helpers/app.mjs'
import { writeChangeset, httpPart, MIXED, writeMultipart } from '../helpers/multipart.mjs'
import { checkProperty } from '../helpers/property.mjs'

const CASES = Number(process.env.CASES ?? 300)
const DOCUMENT = { id: 7, list: [{ a: 'x' }, [true]], 'a/b': { 'm~n': 1 }, '': 'empty', 0: 'zero' }

t.setTimeout(Math.max(60_000, CASES * 100))

const swapCase = (text) =>
  text.replace(/[a-z]/gi, (letter) => letter === letter.toLowerCase() ? letter.toUpperCase() : letter.toLowerCase())

/** Generates a function that inserts, deletes, repeats or changes the case of one of the pieces that `split` gives. */
function editOne (split, insertable) {
  const replacement = fc.oneof(
    fc.constantFrom(() => '', swapCase, (piece) => piece + piece),
    fc.constantFrom(...insertable).map((inserted) => (piece) => inserted + piece)
  )
  return fc.tuple(fc.noBias(fc.nat()), replacement).map(([position, replace]) => (text) => {
    const pieces = split(text)
    return pieces.map((piece, index) => index === position % pieces.length ? replace(piece) : piece).join('')
  })
}

const editByte = editOne((text) => [...text], [...' \t\r\n-:;,="\\/{}[]~01aB\0\xe9'])
const editLine = editOne(
  (text) => text.split(/(?<=\n)/),
  [' ', '\r\n', '\n', ' \r\n', 'text\r\n', '--B\r\n', '--B--\r\n', '--C\r\n', '--C--\r\n']
)

function mutate (text, edits) {
  return edits.reduce((mutant, edit) => edit(mutant), text)
}

const someEdits = fc.array(fc.oneof(editByte, editLine), { minLength: 1, maxLength: 2 })

/** An app that takes any call, and lists in `app.calls` what it received. */
async function createRecorder (t, format) {
  const app = Fastify({ rewriteUrl: ({ url }) => url === '/batch' ? url : '/call' })
  t.teardown(() => app.close())
  app.calls = []
  await app.register(batchPlugin, { format, concurrency: 1, transaction: (run) => run('transaction') })
  // The hook answers, so that no content type or body can keep a call from being listed.
  const onRequest = async ({ method, originalUrl: url, headers, raw, batch }, reply) => {
    const body = Buffer.concat(await raw.toArray()).toString('latin1')
    app.calls.push({ method, url, ifMatch: headers['if-match'], body, isGrouped: batch.transaction !== undefined })
    return reply.send(DOCUMENT)
  }
  app.all('/call', { config: { batchAtomic: true }, onRequest }, () => {})
  return app
}

/** Checks each mutant, and that a fair share of them was accepted and a fair share refused. */
async function checkMutants (t, app, arbitrary, headers, checkAccepted) {
  const counts = { accepted: 0, refused: 0 }
  await checkProperty(t, arbitrary, async (sample) => {
    app.calls.length = 0
    const { statusCode, body } = await post(app, Buffer.from(sample.mutant, 'latin1'), headers)
    if (statusCode === 200) {
      checkAccepted(sample, body)
    } else {
      assert.ok(statusCode >= 400 && statusCode < 500, body)
      assert.deepEqual(app.calls, [])
    }
    counts[statusCode === 200 ? 'accepted' : 'refused']++
  }, CASES)
  t.ok(Math.min(counts.accepted, counts.refused) > CASES / 20, JSON.stringify(counts))
}

const REQUEST_LINE = /(POST|PUT|DELETE)[ \t][ \t\r]*(.*?)(?:[ \t\r]+HTTP\/\d(?:\.\d)?)?[ \t\r]*$/gim

const normaliseUrl = (url) => unescape(new URL(url.replace(/^\/?/, 'http://host/')).href)

const BODIES = [
  { type: 'application/json', body: '{"a":1}' },
  { type: 'text/plain', body: 'two\r\nlines' },
  { type: 'image/png', body: '\x89PNG\r\n\0\xff' },
  { body: '' }
]
const httpCall = fc.record({
  method: fc.constantFrom('POST', 'PUT', 'DELETE'),
  content: fc.constantFrom(...BODIES),
  ifMatch: fc.constantFrom('"1"', undefined),
  hasLength: fc.boolean()
})

/** An array of calls becomes a changeset. Each call is also listed with its text and the boundaries around it. */
function writeBatch (sections) {
  const calls = []
  const writePart = ({ method, content: { type, body }, ifMatch, hasLength }, isGrouped) => {
    const url = `/calls/${calls.length}`
    const headers = {
      ...ifMatch && { 'If-Match': ifMatch },
      ...type && { 'Content-Type': type },
      ...hasLength && { 'Content-Length': body.length }
    }
    const part = httpPart(`${method} ${url} HTTP/1.1`, { id: calls.length, headers, body })
    const boundary = isGrouped ? '--C' : '--B'
    calls.push({ text: `${boundary}\r\n${part}\r\n${boundary}`, expected: { method, url, ifMatch, body, isGrouped } })
    return part
  }
  const parts = sections.map((section) =>
    Array.isArray(section) ? writeChangeset(section.map((call) => writePart(call, true))) : writePart(section, false))
  return { text: writeMultipart(parts), calls }
}

const SECTIONS = { google: httpCall, odata: fc.oneof(httpCall, fc.array(httpCall, { minLength: 2, maxLength: 3 })) }

for (const [format, section] of Object.entries(SECTIONS)) {
  t.test(`multipart and its HTTP parts (${format})`, async (t) => {
    const app = await createRecorder(t, format)
    const batches = fc.array(section, { minLength: 1, maxLength: 3 }).map(writeBatch)
    const mutants = fc.tuple(batches, someEdits)
      .map(([{ text, calls }, edits]) => ({ calls, mutant: mutate(text, edits) }))

    await checkMutants(t, app, mutants, MIXED, ({ calls, mutant }) => {
      const requestLines = [...mutant.matchAll(REQUEST_LINE)]
      assert.deepEqual(
        app.calls.map(({ method, url }) => [method, normaliseUrl(url)]),
        requestLines.map(([, method, url]) => [method.toUpperCase(), normaliseUrl(url.replaceAll('\xe9', escape))])
      )
      const isUndamaged = ({ text }) => mutant.includes(`${text}\r\n`) || mutant.includes(`${text}--\r\n`)
      for (const { expected } of calls.filter(isUndamaged)) {
        assert.deepEqual(app.calls.find(({ url }) => url === expected.url), expected)
      }
    })
  })
}

const jsonCall = fc.record({
  method: fc.constantFrom('POST', 'PUT'),
  body: fc.constantFrom({ a: [1, -2.5e3, null] }, { 'q"\\': 'x\n' }, [true, {}])
})
const JSON_FORMATS = {
  named: {
    write: (calls) =>
      Object.fromEntries(calls.map((call, index) => [`call-${index}`, { url: `/calls/${index}`, ...call }])),
    list: (batch) => Object.values(batch),
    readBody: JSON.parse
  },
  odata: {
    write: (calls) => ({ requests: calls.map((call, id) => ({ id, url: `/calls/${id}`, ...call })) }),
    list: (batch) => batch.requests,
    readBody: JSON.parse
  },
  facebook: {
    write: (calls) => ({
      batch: calls.map(({ method }, index) => ({ method, relative_url: `/calls/${index}`, body: 'a=1' }))
    }),
    list: ({ batch }) => batch.map((call) => ({ ...call, url: call.relative_url })),
    readBody: String
  }
}

for (const [format, { write, list, readBody }] of Object.entries(JSON_FORMATS)) {
  t.test(`JSON (${format})`, async (t) => {
    const app = await createRecorder(t, format)
    const batches = fc.array(jsonCall, { minLength: 1, maxLength: 3 })
      .map((calls) => JSON.stringify(write(calls), null, 1))
    const mutants = fc.tuple(batches, someEdits).map(([text, edits]) => ({ mutant: mutate(text, edits) }))

    await checkMutants(t, app, mutants, {}, ({ mutant }) => {
      const contained = list(JSON.parse(mutant))
      assert.deepEqual(
        app.calls.map(({ method, url, body }) => [method, normaliseUrl(url), body === '' ? undefined : readBody(body)]),
        contained.map(({ method = 'GET', url, body }) => [method.toUpperCase(), normaliseUrl(url), body])
      )
    })
  })
}

/** RFC 6901. */
function resolvePointer (document, pointer) {
  const steps = pointer.split('/').slice(1).map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'))
  const isMember = (value, step) => typeof value === 'object' && Object.keys(value).includes(step)
  return steps.reduce((value, step) => isMember(value, step) ? value[step] : undefined, document)
}

t.test('JSON Pointers', async (t) => {
  const app = await createRecorder(t, 'named')
  const pointers = fc.constantFrom('/id', '/list/0/a', '/list/1/0', '/a~1b/m~0n', '/', '/0', '')
  const edits = fc.array(editByte, { minLength: 1, maxLength: 2 })
  const mutants = fc.tuple(pointers, edits).map(([path, edits]) => {
    const pointer = mutate(`/source/body${path}`, edits).replaceAll('\xe9', 'e')
    const batch = { source: '/calls/0', target: { method: 'PUT', url: '/calls/1', use: { '/body/value': pointer } } }
    return { pointer, mutant: JSON.stringify(batch) }
  })

  await checkMutants(t, app, mutants, {}, ({ pointer }, response) => {
    const value = resolvePointer({ source: { body: DOCUMENT } }, pointer)
    assert.equal(JSON.parse(response).target.status, value === undefined ? 424 : 200)
    assert.deepEqual(app.calls.slice(1).map(({ body }) => JSON.parse(body)), value === undefined ? [] : [{ value }])
  })
})
