import assert from 'node:assert/strict'
import { posix } from 'node:path'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import t from 'tap'
import { createApp, post, testBoth } from '../helpers/app.mjs'
import { bytes, holds, mutated, soupOf } from '../helpers/property.mjs'
import { bodyOf } from './compare.mjs'

const QUIET = { logger: false }
const name = fc.oneof(
  fc.string({ unit: 'grapheme', maxLength: 3 }),
  fc.constantFrom('a', 'b', '0', '__proto__', 'constructor')
)
const url = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom('/foo', '/echo/{x}', '/missing', '/batch') },
  fc.string({ unit: 'binary' }).map((text) => `/${text}`)
)

/** Either a 4xx with nothing run, or valid JSON with exactly the requested names. */
async function assertAllOrNothing (app, send, namesOf, tally) {
  app.ran.length = 0
  const response = await send()
  if (response.statusCode === 200) {
    assert.deepEqual(Object.keys(response.json()).sort(), namesOf().sort())
  } else {
    assert.match(`${response.statusCode} ${response.json().code}`, /^4\d\d FST_BATCH_/)
    assert.deepEqual(app.ran, [])
  }
  tally.add(response.statusCode)
}

testBoth(t, 'any query', async (t, dispatch) => {
  const app = await createApp(t, { dispatch }, QUIET)
  const tally = new Set()
  const query = fc.oneof(
    fc.array(fc.tuple(name, url), { maxLength: 4 }).map((pairs) => String(new URLSearchParams(pairs))),
    soupOf(['a', 'b', '_', '=', '=/foo', '&', '%', '%2F', '%26', '%00', '+', '?', ';', '/', '..', '[]'])
  )
  await holds(t, query, (query) => assertAllOrNothing(app, () => app.inject(`/batch?${query}`),
    () => [...new URLSearchParams(`&${query}`).keys()].filter((name) => name !== '_'), tally), 1000)
  t.ok(tally.has(200) && tally.has(400))
})

testBoth(t, 'any body', async (t, dispatch) => {
  const app = await createApp(t, { dispatch }, QUIET)
  const tally = new Set()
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
  await holds(t, fc.oneof(batch, mutated(batch), bytes(), fc.json()), (body) =>
    assertAllOrNothing(app, () => post(app, body), () => Object.keys(JSON.parse(body)), tally), 2000)
  t.ok(tally.has(200) && tally.has(400))
})

testBoth(t, 'any bytes that a route sends come back the same', async (t, dispatch) => {
  const app = await createApp(t, { dispatch }, QUIET)
  let current
  app.get('/bytes', async (_request, reply) =>
    reply.type(current.type).send(current.chunks.length === 1 ? current.chunks[0] : Readable.from(current.chunks))
  )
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
  await holds(t, fc.record({ type, chunks: fc.array(chunk, { maxLength: 2 }) }), async (sent) => {
    current = sent
    const response = await app.inject('/batch?a=/bytes')
    assert.deepEqual(Object.keys(response.json()), ['a'])
    assert.equal(bodyOf(response.json().a, response.rawPayload), Buffer.concat(sent.chunks).toString('latin1'))
  }, 1000)
})

testBoth(t, 'no spelling of a URL reaches an opted-out route or leaves basePath', async (t, dispatch) => {
  const routerOptions = {
    caseSensitive: false,
    ignoreTrailingSlash: true,
    ignoreDuplicateSlashes: true,
    useSemicolonDelimiter: true
  }
  const app = await createApp(t, { dispatch, basePath: '/api' }, { ...QUIET, routerOptions })
  const reached = []
  app.get('/api/admin', { config: { batch: false } }, async ({ url }) => reached.push(url))
  // Resolves what it is given, as a file server or a proxy would.
  app.get(
    '/*',
    async ({ url, params }) =>
      posix.normalize(`/${params['*'].replaceAll('\\', '/')}/`).startsWith('/api/') || reached.push(url)
  )
  const tally = new Set()
  const spelling = soupOf(
    [
      '/', '/', '/admin', '/ADMIN', '/%61dmin', '/api', '/..', '/.', '.', '%2e', '%2E', '%2f', '%5C', '\\', ';', '?',
      '#', ' ', '\t', '\u00a0', '@'
    ],
    5
  )
  await holds(t, spelling, async (path) => {
    const response = await post(app, { a: path })
    tally.add(response.json().a?.status ?? response.statusCode)
    assert.deepEqual(reached.splice(0), [])
  }, 3000)
  t.ok([200, 400, 403].every((status) => tally.has(status)))
})
