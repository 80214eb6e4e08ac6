import { refused } from '../helpers/loopback-only.mjs'
import { OData } from '@odata/client'
import * as common from '@sap-cloud-sdk/odata-common/internal.js'
import * as version2 from '@sap-cloud-sdk/odata-v2'
import * as version4 from '@sap-cloud-sdk/odata-v4'
import { setGlobalLogLevel } from '@sap-cloud-sdk/util'
import t from 'tap'
import { testBoth } from '../helpers/app.mjs'
import { FIRST_NOTE, LOCKED, NEW_NOTE, startApi } from './api.mjs'

setGlobalLogLevel('error')

/** What SAP's generator would write for an entity set. */
function entityApiOf (sdk, name) {
  class Note extends sdk.Entity {
    static _entityName = name
    static _defaultBasePath = '/odata'
    static _keys = ['id']
  }
  const fields = new common.FieldBuilder(Note, sdk.defaultDeSerializers)
  const api = {
    entityConstructor: Note,
    deSerializers: sdk.defaultDeSerializers,
    schema: {
      ID: fields.buildEdmTypeField('id', 'Edm.Int32', false),
      TEXT: fields.buildEdmTypeField('text', 'Edm.String', true)
    },
    entityBuilder: () => common.entityBuilder(api)
  }
  return api
}

const SAP_CLIENTS = {
  'odata-v4': [version4, { prefer: 'odata.continue-on-error' }],
  'odata-v2': [version2, { DataServiceVersion: '2.0' }]
}

for (const [name, [sdk, headers]] of Object.entries(SAP_CLIENTS)) {
  testBoth(t, `@sap-cloud-sdk/${name}`, async (t, dispatch) => {
    const { origin, requests, calls, store } = await startApi(t, dispatch, { atomic: true })
    const notes = entityApiOf(sdk, 'notes')
    const create = (text) => new sdk.CreateRequestBuilder(notes, notes.entityBuilder().text(text).build())
    const batch = new sdk.ODataBatchRequestBuilder('/odata', [
      new common.BatchChangeSet([create('héllo'), new sdk.DeleteRequestBuilder(notes, { id: 1 })]),
      new common.BatchChangeSet([create('undone'), create('locked')]),
      new sdk.GetAllRequestBuilder(entityApiOf(sdk, 'locked')),
      new sdk.GetAllRequestBuilder(notes)
    ])

    const [committed, rolledBack, failed, read] = await batch.addCustomHeaders(headers).execute({ url: origin })

    const plain = ({ id, text }) => ({ id, text })
    t.strictSame(committed.responses.map(({ httpCode }) => httpCode), [201, 204])
    t.strictSame(plain(committed.responses[0].as(notes)), NEW_NOTE)
    for (const response of [rolledBack, failed]) t.hasStrict(response, { httpCode: 423, body: LOCKED })
    t.strictSame([read.as(notes).map(plain), store.notes], [[FIRST_NOTE, NEW_NOTE], [FIRST_NOTE, NEW_NOTE]])
    t.strictSame(calls, [
      ['POST', '/odata/notes', { text: 'héllo' }],
      ['DELETE', '/odata/notes(id=1)'],
      ['POST', '/odata/notes', { text: 'undone' }],
      ['POST', '/odata/notes', { text: 'locked' }],
      ['GET', '/odata/locked'],
      ['GET', '/odata/notes']
    ])
    t.strictSame(requests.filter((request) => !request.startsWith('HEAD')), ['POST /odata/$batch'])
  })
}

testBoth(t, '@odata/client, multipart', async (t, dispatch) => {
  const { origin, requests, calls } = await startApi(t, dispatch)
  const client = OData.New4({ serviceEndpoint: `${origin}/odata/` })

  const responses = await client.execBatchRequests([
    client.newBatchRequest({ collection: 'notes', method: 'POST', entity: { text: 'héllo' } }),
    client.newBatchRequest({ collection: 'notes', method: 'DELETE', id: 1 }),
    client.newBatchRequest({ collection: 'notes', params: OData.newOptions().filter("text eq 'a b'") }),
    client.newBatchRequest({ collection: 'locked' })
  ])

  t.strictSame(responses.map(({ status }) => status), [201, 204, 200, 423])
  t.strictSame(await Promise.all([0, 2, 3].map((index) => responses[index].json())), [
    NEW_NOTE, { value: [FIRST_NOTE, NEW_NOTE] }, LOCKED
  ])
  t.strictSame(calls, [
    ['POST', '/odata/notes', { text: 'héllo' }],
    ['DELETE', '/odata/notes(1)'],
    ['GET', "/odata/notes?$filter=text eq 'a b'"],
    ['GET', '/odata/locked']
  ])
  t.strictSame(requests, ['POST /odata/$batch'])
})

t.test('no client tried another host', async (t) => t.strictSame(refused, []))
