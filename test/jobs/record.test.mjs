import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import t from 'tap'
import { jsonUrl, post, replyUrl, statuses, until } from '../helpers/app.mjs'
import { checkProperty, mutated } from '../helpers/property.mjs'
import { assertStoredAsSent, ASYNC, check, createJobApp, start, waitForResults } from './app.mjs'

/** This is a job whose process died in a fan-out, as version 1 stored it. It must stay as it is. */
const VERSION_1 = JSON.parse(readFileSync(new URL('record-v1.json', import.meta.url)))
/** This job has a skipped call and nested rows, as version 2 stored them. It must stay as it is too. */
const VERSION_2 = JSON.parse(readFileSync(new URL('record-v2.json', import.meta.url)))
const { record, url } = VERSION_1

async function setUp (t) {
  const app = await createJobApp(t)
  const stored = { record }
  app.store.read = async (key) => key === VERSION_1.key ? stored.record : undefined
  app.store.claim = async (key, head) => key === VERSION_1.key ? stored.record.head : head
  const checkWith = (changes) => {
    stored.record = { ...record, ...changes }
    return check(app, url)
  }
  return { app, checkWith }
}

t.test('a record of version 1 opens whole, and its key still finds it', async (t) => {
  const { app } = await setUp(t)
  const { idempotencyKey, body } = VERSION_1.request

  t.strictSame((await check(app, url)).json(), VERSION_1.response)
  t.equal((await post(app, body, { ...ASYNC, 'idempotency-key': idempotencyKey })).headers.location, url)
  t.strictSame(app.ran, [])
})

t.test('a later or damaged record is a clear error', async (t) => {
  const { checkWith } = await setUp(t)
  const headWith = (fields) => ({ head: JSON.stringify({ ...JSON.parse(record.head), ...fields }) })
  const resultWith = (fields) => ({
    entries: { 0: JSON.stringify({ result: { ...JSON.parse(record.entries[0]).result, ...fields } }) }
  })
  const damaged = [
    ...['', 'null', '[]', '{"version":1'].map((head) => ({ head })),
    ...[{ version: '1' }, { id: 'short' }, { names: 'a' }, { names: [1] }].map(headWith),
    ...['x', '99', '0.2/2', '0.0/99999999999'].map((name) => ({ entries: { [name]: '{}' } })),
    ...['{', '7', '{"result":null}'].map((entry) => ({ entries: { 0: entry } })),
    ...[{ status: '200' }, { headers: null }, { headers: { a: 1 } }, { body: 1 }, { encoding: 'hex' }].map(resultWith),
    ...[{ items: {} }, { rows: 1 }, { rows: [{}] }, { rows: [[1]] }, { rows: [[[1, {}]]] }].map(resultWith)
  ]
  const cases = [
    [headWith({ version: 2 }), /has version 2, and this server reads up to 1/],
    [{ entries: { 0: '{"version":3}' } }, /has version 3, and this server reads up to 2/],
    ...damaged.map((one) => [one, /is damaged/])
  ]

  for (const [changes, message] of cases) {
    const response = await checkWith(changes)
    t.match(
      [response.statusCode, response.json()],
      [500, { code: 'FST_BATCH_JOB_UNREADABLE', message }],
      JSON.stringify(changes)
    )
  }
})

t.test('rows, skipped calls and selections are stored as they are sent', async (t) => {
  const echoItem = { url: '/echo/{n}', use: { '{n}': 'item' } }
  const batch = {
    list: jsonUrl([{ tags: [1, 0] }, { tags: [] }]),
    skipped: { url: '/foo', when: '/list/body/2' },
    selected: { url: '/echo', select: ['/body/method'] },
    someItems: { each: '/list/body/0/tags', ...echoItem, when: 'item', select: ['/body/url'] },
    noRows: { each: '/list/body/1/tags', calls: { never: '/foo' } },
    rows: {
      each: '/list/body',
      as: 'post',
      calls: {
        binary: replyUrl({ type: 'image/png', hex: 'ff00' }),
        2: replyUrl({ status: 404 }),
        skipped: { url: '/foo', when: 'post/tags' },
        items: { each: 'post/tags', ...echoItem, select: ['/body/url'] },
        rows: { each: 'post/tags', calls: { inner: { ...echoItem, select: ['/body/url'] } } }
      }
    },
    inGroup: { each: '/list/body', group: 'g', calls: { write: { method: 'POST', url: '/gate' } } }
  }

  await assertStoredAsSent(t, batch)
})

t.test('a fan-out with rows that was cut off is a 504 as a whole', async (t) => {
  const app = await createJobApp(t, { jobs: { lease: 300 } })
  const url = await start(app, { list: jsonUrl([1]), rows: { each: '/list/body', calls: { a: '/foo', b: '/gate' } } })
  await until(() => app.ran.length === 3)

  app.store.write = async () => { throw new Error('down') }

  t.strictSame(statuses(await waitForResults(app, url)), { list: 200, rows: 504 })
})

t.test('entries of version 2 open whole', async (t) => {
  const app = await createJobApp(t)
  app.store.read = async () => VERSION_2.record

  t.strictSame((await check(app, VERSION_2.url)).json(), VERSION_2.response)
})

t.test('no mutation of a record gives anything but results or that error', async (t) => {
  const { checkWith } = await setUp(t)
  const changed = fc.oneof(
    mutated(fc.constant(record.head)).map((head) => ({ head: String(head) })),
    ...Object.entries(record.entries).map(([name, entry]) =>
      mutated(fc.constant(entry)).map((text) => ({ entries: { ...record.entries, [name]: String(text) } })))
  )

  await checkProperty(t, changed, async (changes) => {
    const response = await checkWith(changes)
    const { code } = response.json()
    assert.ok(response.statusCode === 200 || ['FST_BATCH_JOB_UNREADABLE', 'FST_BATCH_JOB_NOT_FOUND'].includes(code))
  })
})

t.test('the store gets no credential, cookie, URL or request body', async (t) => {
  const app = await createJobApp(t, { jobs: { owner: () => 'secret-owner' } })
  const headers = { authorization: 'secret-token', cookie: 'a=secret-cookie', 'idempotency-key': 'secret-key' }
  const write = {
    method: 'POST',
    url: replyUrl({ 'set-cookie': 'b=secret-session', body: 'the-result' }),
    headers: { 'x-csrf-token': 'secret-csrf' },
    body: { password: 'secret-password' }
  }

  await waitForResults(app, await start(app, { write, read: '/foo?token=secret-query' }, headers))

  t.match(JSON.stringify(app.stored), 'the-result')
  t.notMatch(JSON.stringify(app.stored), 'secret')
})
