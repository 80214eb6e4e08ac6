import { checked, checkTarget, refused } from '../helpers/loopback-only.mjs'
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { batchFetchImplementation } from '@jrmdayn/googleapis-batcher'
import { BatchRequestContent, BatchResponseContent, Client } from '@microsoft/microsoft-graph-client'
import { OData } from '@odata/client'
import { graphDelete, graphPost, GraphQueryable } from '@pnp/graph'
import { createBatch } from '@pnp/graph/batching.js'
import { body, BrowserFetch, DefaultParse, RejectOnError, ResolveOnData } from '@pnp/queryable'
import facebookSdk from 'facebook-nodejs-business-sdk'
import t from 'tap'
import { testBoth } from '../helpers/app.mjs'
import { FIRST_NOTE, LOCKED, NEW_NOTE, startApi } from './api.mjs'

testBoth(t, '@microsoft/microsoft-graph-client', async (t, dispatch) => {
  const { origin, requests } = await startApi(t, dispatch)
  const client = Client.init({ baseUrl: origin, authProvider: (done) => done(null, 'unused') })
  // Over plain HTTP the client removes `Authorization`, but not this spelling.
  const send = (content) => client.api('/$batch').header('authorization', 'Bearer t').post(content)
  const step = (id, path, init, dependsOn) => ({ id, request: new Request(origin + path, init), dependsOn })

  const content = new BatchRequestContent([
    step('list', '/notes', {}, ['add']),
    step('add', '/notes', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"text":"héllo"}'
    }),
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
  await t.rejects(send({ requests: [{ id: '1', url: '/me' }] }), {
    statusCode: 400,
    code: 'FST_BATCH_INVALID_CALL',
    message: /"method" is missing/
  })
})

// The client encodes a body that is no JSON with this class, which browsers have and Node has not.
globalThis.FileReader = class extends EventTarget {
  async readAsDataURL (blob) {
    this.result = `data:${blob.type};base64,${Buffer.from(await blob.arrayBuffer()).toString('base64')}`
    this.dispatchEvent(new Event('load'))
  }
}

testBoth(t, '@microsoft/microsoft-graph-client, with text and problems', async (t, dispatch) => {
  const { origin, calls } = await startApi(t, dispatch)
  const client = Client.init({ baseUrl: origin, authProvider: (done) => done(null, 'unused') })
  const content = new BatchRequestContent([
    { id: 'text', request: new Request(`${origin}/file`, { method: 'PUT', body: 'héllo' }) },
    { id: 'problem', request: new Request(`${origin}/problem`), dependsOn: ['text'] }
  ])

  const responses = new BatchResponseContent(await client.api('/$batch').post(await content.getContent()))

  t.strictSame(calls, [['PUT', '/v1.0/file', 'héllo'], ['GET', '/v1.0/problem']])
  t.equal(await responses.getResponseById('text').text(), 'héllo')
  t.strictSame(await responses.getResponseById('problem').json(), { title: 'No' })
})

testBoth(t, '@pnp/graph', async (t, dispatch) => {
  const { origin, requests, calls } = await startApi(t, dispatch)
  // It finds the version in an https URL only. Here that has to be named twice.
  const root = GraphQueryable(`${origin}/v1.0/v1.0`)
    .using(BrowserFetch(), DefaultParse(), RejectOnError(), ResolveOnData())
  const [batched, execute] = createBatch(root)
  const at = (path) => GraphQueryable([root, `${origin}/v1.0/${path}`]).using(batched)

  const settled = Promise.all([
    at('notes')(),
    graphPost(at('notes'), body({ text: 'héllo' })),
    graphDelete(at('notes/1')),
    at('locked')().catch(async ({ status, response }) => [status, await response.json()])
  ])
  await execute()

  t.strictSame(await settled, [[FIRST_NOTE], NEW_NOTE, {}, [423, LOCKED]])
  t.strictSame(calls.toSorted(), [
    ['DELETE', '/v1.0/notes/1'],
    ['GET', '/v1.0/locked'],
    ['GET', '/v1.0/notes'],
    ['POST', '/v1.0/notes', { text: 'héllo' }]
  ])
  t.strictSame(requests, ['POST /v1.0/$batch'])
})

testBoth(t, "Google's Python client", async (t, dispatch) => {
  const { origin, requests, calls } = await startApi(t, dispatch)
  const script = join(import.meta.dirname, 'google_client.py')

  // Debian's packages are for Debian's own Python.
  const { stdout } = await promisify(execFile)(process.env.PYTHON ?? '/usr/bin/python3', [script, new URL(origin).port])

  t.strictSame(JSON.parse(stdout), [{ value: [FIRST_NOTE] }, NEW_NOTE, {}, [423, LOCKED]])
  t.strictSame(calls.toSorted(), [
    ['DELETE', '/google/notes/1?alt=json'],
    ['GET', '/google/locked?alt=json'],
    ['GET', '/google/notes?alt=json'],
    ['POST', '/google/notes?alt=json', { text: 'héllo' }]
  ])
  t.strictSame(requests, ['POST /batch'])
})

testBoth(t, '@odata/client', async (t, dispatch) => {
  const { origin, requests } = await startApi(t, dispatch)
  const client = OData.New4({ serviceEndpoint: `${origin}/odata/`, credential: { username: 'a', password: 'b' } })
  const responses = await client.execBatchRequestsJson([
    client.newBatchRequest({ collection: 'notes', method: 'POST', entity: { text: 'héllo' }, requestId: 'add' }),
    client.newBatchRequest({
      collection: 'notes',
      params: OData.newOptions().filter("text eq 'a b'"),
      dependsOn: ['add']
    }),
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
