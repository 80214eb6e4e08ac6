import { checked, checkTarget, refused } from '../helpers/loopback-only.mjs'
import formbody from '@fastify/formbody'
import { batchFetchImplementation } from '@jrmdayn/googleapis-batcher'
import { BatchRequestContent, BatchResponseContent, Client } from '@microsoft/microsoft-graph-client'
import { OData } from '@odata/client'
import facebookSdk from 'facebook-nodejs-business-sdk'
import Fastify from 'fastify'
import t from 'tap'
import batchPlugin from '../../dist/index.js'
import { listen, testBoth } from '../helpers/app.mjs'

/** One API, with all four formats beside it. */
async function startApi (t, dispatch) {
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  const requests = []
  const notes = [{ id: 1, text: 'first' }]
  app.addHook('onRequest', async ({ batch, method, url }) => { if (!batch) requests.push(`${method} ${url.split('?')[0]}`) })
  app.register(formbody)
  app.register(batchPlugin, { dispatch, format: 'graph', url: '/v1.0/$batch' })
  app.register(batchPlugin, { dispatch, format: 'odata', url: '/odata/$batch' })
  app.register(batchPlugin, { dispatch, format: 'google', url: '/batch' })
  app.register(batchPlugin, { dispatch, format: 'facebook', url: '/v24.0', basePath: '/v24.0' })

  async function notesApi (scope) {
    scope.get('/me', async ({ headers, query }) => ({ token: headers.authorization ?? query.access_token }))
    scope.get('/notes', async () => ({ value: notes }))
    scope.post('/notes', async ({ body }, reply) => {
      notes.push({ id: notes.length + 1, text: body.text })
      return reply.code(201).send(notes.at(-1))
    })
    scope.delete('/notes/1', async (_request, reply) => reply.code(204).send())
    scope.get('/locked', async (_request, reply) => reply.code(423).send({ error: { code: 'locked', message: 'Not now' } }))
  }
  for (const prefix of ['/v1.0', '/odata', '/google', '/v24.0']) app.register(notesApi, { prefix })
  return { origin: await listen(app), requests }
}

const NEW_NOTE = { id: 2, text: 'héllo' }
const LOCKED = { error: { code: 'locked', message: 'Not now' } }

testBoth(t, '@microsoft/microsoft-graph-client', async (t, dispatch) => {
  const { origin, requests } = await startApi(t, dispatch)
  const client = Client.init({ baseUrl: origin, authProvider: (done) => done(null, 'unused') })
  // Over plain HTTP the client removes `Authorization`, but not this spelling.
  const send = (content) => client.api('/$batch').header('authorization', 'Bearer t').post(content)
  const step = (id, path, init, dependsOn) => ({ id, request: new Request(origin + path, init), dependsOn })

  const content = new BatchRequestContent([
    step('list', '/notes', {}, ['add']),
    step('add', '/notes', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"text":"héllo"}' }),
    step('me', '/me', {}, ['add']),
    step('remove', '/notes/1', { method: 'DELETE' }, ['add']),
    step('locked', '/locked', {}, ['add'])
  ])
  const responses = new BatchResponseContent(await send(await content.getContent()))
  const read = async (id) => [responses.getResponseById(id).status, await responses.getResponseById(id).json()]
  t.strictSame(await read('add'), [201, NEW_NOTE])
  t.strictSame(await read('list'), [200, { value: [{ id: 1, text: 'first' }, NEW_NOTE] }])
  t.strictSame(await read('me'), [200, { token: 'Bearer t' }])
  t.strictSame(await read('locked'), [423, LOCKED])
  t.equal(responses.getResponseById('remove').status, 204)
  t.strictSame(requests, ['POST /v1.0/$batch'])
  await t.rejects(send({ requests: [{ id: '1', url: '/me' }] }), { statusCode: 400, code: 'FST_BATCH_INVALID_CALL', message: /"method" is missing/ })
})

testBoth(t, '@odata/client', async (t, dispatch) => {
  const { origin, requests } = await startApi(t, dispatch)
  const client = OData.New4({ serviceEndpoint: `${origin}/odata/`, credential: { username: 'a', password: 'b' } })
  const responses = await client.execBatchRequestsJson([
    client.newBatchRequest({ collection: 'notes', method: 'POST', entity: { text: 'héllo' }, requestId: 'add' }),
    client.newBatchRequest({ collection: 'notes', params: OData.newOptions().filter("text eq 'a b'"), dependsOn: ['add'] }),
    client.newBatchRequest({ collection: 'me' }),
    client.newBatchRequest({ collection: 'locked', requestId: 'locked' }),
    client.newBatchRequest({ collection: 'me', dependsOn: ['locked'] })
  ])
  t.strictSame(responses.map(({ status }) => status), [201, 200, 200, 423, 424])
  t.strictSame(await Promise.all(responses.slice(0, 4).map((response) => response.json())), [
    NEW_NOTE, { value: [{ id: 1, text: 'first' }, NEW_NOTE] }, { token: 'Basic YTpi' }, LOCKED
  ])
  t.strictSame(requests, ['POST /odata/$batch'])
  const grouped = () => client.newBatchRequest({ collection: 'notes', method: 'POST', entity: {}, atomicityGroup: 'g' })
  await t.rejects(client.execBatchRequestsJson([grouped(), grouped()]), /"atomicityGroup" is shared/)
})

testBoth(t, '@jrmdayn/googleapis-batcher', async (t, dispatch) => {
  const { origin, requests } = await startApi(t, dispatch)
  const batchFetch = batchFetchImplementation()
  const headers = { Authorization: 'Bearer t', 'Content-Type': 'application/json', 'x-goog-api-client': 'gl-node' }
  // Newer Google clients pass a `Headers` object, which the batcher writes as numbered lines.
  for (const [given, id] of [[headers, 2], [new Headers(headers), 3]]) {
    const responses = await Promise.all([
      batchFetch(`${origin}/google/me?alt=json`, { method: 'GET', headers: given }),
      batchFetch(`${origin}/google/notes`, { method: 'POST', headers: given, body: '{"text":"héllo"}' }),
      batchFetch(`${origin}/google/locked`, { method: 'GET', headers: given })
    ])
    t.strictSame(await Promise.all(responses.map(async (response) => [response.status, await response.json()])), [
      [200, { token: 'Bearer t' }], [201, { ...NEW_NOTE, id }], [423, LOCKED]
    ])
    t.strictSame(requests.splice(0), ['POST /batch'])
  }
})

testBoth(t, 'facebook-nodejs-business-sdk', async (t, dispatch) => {
  const { origin, requests } = await startApi(t, dispatch)
  const { FacebookAdsApi, FacebookAdsApiBatch } = facebookSdk
  Object.defineProperty(FacebookAdsApi, 'GRAPH', { get: () => origin })
  // The `false` turns off a crash reporter that posts to Facebook.
  const batch = new FacebookAdsApiBatch(FacebookAdsApi.init('token', 'en_US', false))
  const outcomes = []
  const add = (...call) => batch.add(...call, undefined,
    ({ status, body }) => outcomes.push(['success', status, body]),
    ({ status, body }) => outcomes.push(['failure', status, body]))

  add('GET', ['me'], { fields: ['id', 'name'], name: 'same' })
  add('POST', ['notes'], { text: 'héllo', name: 'same' })
  add('GET', 'locked', undefined)
  t.equal(await batch.execute(), null, 'nothing is left to retry')
  t.strictSame(outcomes, [['success', 200, { token: 'token' }], ['success', 201, NEW_NOTE], ['failure', 423, LOCKED]])
  t.strictSame(requests, ['POST /v24.0'])
})

t.test('no client tried another host, and the guard would have refused it', async (t) => {
  t.strictSame(refused, [])
  t.throws(() => checkTarget([[{ host: 'vendor.invalid', port: 443 }]]), /Refused a connection to vendor.invalid/)
  t.throws(() => checkTarget([443, 'vendor.invalid']), /Refused/)
  t.ok(checked > 0, 'connections pass through the guard')
})
