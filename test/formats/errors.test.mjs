import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import t from 'tap'
import { createApp, post, run } from '../helpers/app.mjs'
import { httpPart, MIXED, writeMultipart, readParts } from '../helpers/multipart.mjs'

const sendJson = async (app, url) =>
  (await run(app, { requests: [{ id: 'a', method: 'GET', url }] })).responses[0].body
const sendMultipart = async (app, url) =>
  JSON.parse(readParts(await post(app, writeMultipart([httpPart(`GET ${url}`)]), MIXED))[0].body)
const sendFacebook = async (app, url) => JSON.parse((await run(app, { batch: [{ relative_url: url }] }))[0].body)

const VENDORS = [
  ['odata', sendJson], ['odata', sendMultipart], ['graph', sendJson], ['google', sendMultipart],
  ['facebook', sendFacebook]
]

for (const [format, send] of VENDORS) {
  t.test(`the plugin's error for a call has the vendor's shape too (${format}, ${send.name})`, async (t) => {
    const app = await createApp(t, { format })
    app.get('/private', { config: { batch: false } }, async () => 'private')
    const code = 'FST_BATCH_FORBIDDEN'
    const message = 'This request cannot be made in a batch. Send it on its own'

    const fromPlugin = await send(app, '/private')
    const fromApp = await send(app, '/missing')

    t.strictSame(fromPlugin, { statusCode: 403, code, error: { code, message }, message })
    t.equal(fromApp.error, 'Not Found')
  })
}

t.test('a message says what the writer of the batch can change', async (t) => {
  const put = { id: 'a', method: 'PUT', url: '/echo' }
  const cases = [
    ['graph', { Requests: [] }, 'it has "Requests", but names are case-sensitive'],
    ['graph', { requests: [{ Id: 'a' }] }, 'it has "Id", but names are case-sensitive'],
    ['odata', { requests: [{ ...put, headers: ['content-type: application/xml'], body: '<a/>' }] }, 'sent unencoded'],
    ['odata', { requests: [{ ...put, headers: { authorization: 'other' } }] }, 'run as someone else'],
    ['facebook', { batch: [{ relative_url: 'echo', body: { a: 1 } }] }, 'Write it as a urlencoded string']
  ]

  for (const [format, batch, message] of cases) {
    const response = await post(await createApp(t, { format }), batch)
    t.match(response.json().error.message, message)
  }
})

t.test('a refusal has structured fields', async (t) => {
  const app = await createApp(t, { maxCalls: 2, routeOptions: { bodyLimit: 500 } })
  const cases = [
    [{ a: '/foo', b: '/foo', c: '/foo' }, { limit: 2 }],
    [{ a: `/${'x'.repeat(500)}` }, { limit: 500 }],
    [{ 'é "a"': 'foo' }, { call: 'é "a"', field: 'url' }],
    [{ ['x'.repeat(300)]: 'foo' }, { field: 'url' }],
    [{ a: { url: '/foo', dependsOn: ['b'] } }, { call: 'a', field: 'dependsOn' }],
    [{ a: { url: '/foo', headers: { 'X-Role': 'admin' } } }, { call: 'a', field: 'headers', header: 'x-role' }],
    ['{', {}]
  ]

  for (const [batch, expected] of cases) {
    const { statusCode, code, error, message, ...fields } = (await post(app, batch)).json()
    t.strictSame(fields, expected, message)
  }
})

t.test("in a vendor's format, the fields are inside the error", async (t) => {
  const app = await createApp(t, { format: 'graph' })

  const response = await post(app, { requests: [{ id: 'a', url: 'foo' }] })

  t.hasStrict(response.json(), { error: { code: 'FST_BATCH_INVALID_CALL', call: 'a', field: 'method' } })
})

t.test("the app's error handler sees the fields, and its own body is left alone", async (t) => {
  const app = Fastify()
  app.setErrorHandler((error, _request, reply) => reply.code(error.statusCode).send({ most: error.limit }))
  await app.register(batchPlugin, { maxCalls: 1 })

  const response = await post(app, { a: '/foo', b: '/foo' })

  t.strictSame(response.json(), { most: 1 })
})
