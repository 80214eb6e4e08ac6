import assert from 'node:assert/strict'
import { posix } from 'node:path'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import t from 'tap'
import { createApp, DISPATCHERS, post } from '../helpers/app.mjs'
import { bytes, checkProperty, mutated, tokenText } from '../helpers/property.mjs'
import { readCallBody } from './compare.mjs'

const QUIET = { logger: false }
const name = fc.oneof(
  fc.string({ unit: 'grapheme', maxLength: 3 }),
  fc.constantFrom('a', 'b', '0', '__proto__', 'constructor')
)
const url = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom('/foo', '/echo/{x}', '/missing', '/batch') },
  fc.string({ unit: 'binary' }).map((text) => `/${text}`)
)

/** Like `checkProperty`, but an input that comes up again is not checked again. Short inputs often do. */
function checkDistinct (t, arbitrary, predicate, numRuns) {
  const passed = new Set()
  return checkProperty(t, arbitrary, async (input) => {
    const key = typeof input === 'string' ? `text ${input}` : JSON.stringify(input)
    if (passed.has(key)) return
    await predicate(input)
    passed.add(key)
  }, numRuns)
}

function createApps (t, options, serverOptions) {
  return Promise.all(DISPATCHERS.map((dispatch) => createApp(t, { ...options, dispatch }, serverOptions)))
}

/**
 * Asserts that a batch gets valid JSON with exactly the requested names from each app, or else a 4xx with nothing run.
 * A batch that is refused never reaches a dispatcher, so it is not sent to the next app. Resolves to the status.
 */
async function assertAllOrNothing (apps, send, listNames) {
  for (const app of apps) {
    app.ran.length = 0
    const response = await send(app)
    if (response.statusCode !== 200) {
      assert.equal(app, apps[0])
      assert.match(`${response.statusCode} ${response.json().code}`, /^4\d\d FST_BATCH_/)
      assert.deepEqual(app.ran, [])
      return response.statusCode
    }
    assert.deepEqual(Object.keys(response.json()).sort(), listNames().sort())
  }
  return 200
}

t.test('any query', async (t) => {
  const apps = await createApps(t, {}, QUIET)
  const seenStatuses = new Set()
  const query = fc.oneof(
    fc.array(fc.tuple(name, url), { maxLength: 4 }).map((pairs) => String(new URLSearchParams(pairs))),
    tokenText(['a', 'b', '_', '=', '=/foo', '&', '%', '%2F', '%26', '%00', '+', '?', ';', '/', '..', '[]'])
  )

  await checkDistinct(t, query, async (query) => {
    const listNames = () => [...new URLSearchParams(`&${query}`).keys()].filter((name) => name !== '_')
    seenStatuses.add(await assertAllOrNothing(apps, (app) => app.inject(`/batch?${query}`), listNames))
  }, 1000)

  t.ok(seenStatuses.has(200) && seenStatuses.has(400))
})

t.test('any body', async (t) => {
  const apps = await createApps(t, {}, QUIET)
  const seenStatuses = new Set()
  const mostly = (arbitrary) => fc.oneof({ weight: 8, arbitrary }, fc.jsonValue({ maxDepth: 2 }))
  const call = fc.record({
    url: mostly(url),
    method: mostly(fc.constantFrom('post', 'PUT', 'GET')),
    headers: mostly(fc.dictionary(fc.constantFrom('accept', 'content-type', 'host'), fc.string(), { maxKeys: 1 })),
    body: fc.jsonValue({ maxDepth: 2 }),
    dependsOn: mostly(fc.array(name, { maxLength: 1 })),
    use: mostly(
      fc.dictionary(
        fc.constantFrom('{x}', '/body', '/body/a/0', '/headers/prefer'),
        fc.constantFrom('/a/body', '/a/body/foo', '/b/status'),
        { maxKeys: 2 }
      )
    )
  }, { requiredKeys: ['url', 'method'] })
  const batch = fc
    .dictionary(name, fc.oneof(url, call), { maxKeys: 2 })
    .map((calls) => JSON.stringify({ a: '/foo', ...calls }))

  await checkDistinct(t, fc.oneof(batch, mutated(batch), bytes(), fc.json()), async (body) => {
    const listNames = () => Object.keys(JSON.parse(body))
    seenStatuses.add(await assertAllOrNothing(apps, (app) => post(app, body), listNames))
  }, 2000)

  t.ok(seenStatuses.has(200) && seenStatuses.has(400))
})

t.test('any bytes that a route sends come back the same', async (t) => {
  const apps = await createApps(t, {}, QUIET)
  let current
  function sendCurrent (_request, reply) {
    const { type, chunks } = current
    reply.type(type).send(chunks.length === 1 ? chunks[0] : Readable.from(chunks))
  }
  for (const app of apps) app.get('/bytes', sendCurrent)
  const chunk = fc.oneof(
    bytes(),
    mutated(fc.json()),
    fc.oneof(fc.json(), fc.string({ unit: 'binary' }), fc.constant('\r\n0\r\n\r\n')).map(Buffer.from)
  )
  const type = fc.constantFrom(
    'application/json',
    'application/ld+json',
    'text/plain',
    'text/html; charset=latin1',
    'image/png'
  )
  await checkDistinct(t, fc.record({ type, chunks: fc.array(chunk, { maxLength: 2 }) }), async (sent) => {
    current = sent
    for (const app of apps) {
      const response = await app.inject('/batch?a=/bytes')
      const results = response.json()
      assert.deepEqual(Object.keys(results), ['a'])
      assert.equal(readCallBody(results, 'a', response.rawPayload), Buffer.concat(sent.chunks).toString('latin1'))
    }
  }, 1000)
})

t.test('no spelling of a URL reaches an opted-out route or leaves basePath', async (t) => {
  const routerOptions = {
    caseSensitive: false,
    ignoreTrailingSlash: true,
    ignoreDuplicateSlashes: true,
    useSemicolonDelimiter: true
  }
  const apps = await createApps(t, { basePath: '/api' }, { ...QUIET, routerOptions })
  const reached = []
  for (const app of apps) {
    app.get('/api/admin', { config: { batch: false } }, async ({ url }) => reached.push(url))
    // This route resolves the path that it is given, as a file server or a proxy would.
    app.get('/*', async ({ url, params }) => {
      const resolved = posix.normalize(`/${params['*'].replaceAll('\\', '/')}/`)
      return resolved.startsWith('/api/') || reached.push(url)
    })
  }
  const seenStatuses = new Set()
  const spelling = tokenText(
    [
      '/', '/', '/admin', '/ADMIN', '/%61dmin', '/api', '/..', '/.', '.', '%2e', '%2E', '%2f', '%5C', '\\', ';', '?',
      '#', ' ', '\t', '\u00a0', '@'
    ],
    5
  )

  await checkDistinct(t, spelling, async (path) => {
    for (const app of apps) {
      const response = await post(app, { a: path })
      seenStatuses.add(response.json().a?.status ?? response.statusCode)
      assert.deepEqual(reached.splice(0), [])
      // A batch that is refused never reaches a dispatcher.
      if (response.statusCode !== 200) break
    }
  }, 3000)

  t.ok([200, 400, 403].every((status) => seenStatuses.has(status)))
})
