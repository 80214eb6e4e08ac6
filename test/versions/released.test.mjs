// Checks the two compatibility promises: programs written for a release keep working, and what it stored still opens.

import { execFileSync, spawnSync } from 'node:child_process'
import { cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { Redis } from 'ioredis'
import t from 'tap'
import { post } from '../helpers/app.mjs'
import { startRedis } from '../redis/processes.mjs'
import { PROGRAMS, startShop } from './released-programs.mjs'
import { buildRelease, FIRST_RELEASE, LATEST_RELEASE, ROOT, skip, today } from './releases.mjs'

if (skip) {
  t.plan(0, skip)
  process.exit()
}

const first = buildRelease(t, FIRST_RELEASE)
const latest = buildRelease(t, LATEST_RELEASE)

// The requests and routes come from the release, so that no later edit of today's tests can weaken this one.
const { createServer } = await latest.loadFile('test/client/server.mjs')
const { outcomeOf: describeResponse, requests: listRequests } = await latest.loadFile('test/client/table.mjs')

const loadPlugin = async (build) => (await build.load('fastify-batch')).default

async function connectClient (t, client, server) {
  const app = await createServer(t, {}, undefined, await loadPlugin(server))
  const { createBatchFetch } = await client.load('fastify-batch/client')
  return { app, batchFetch: createBatchFetch({ url: `${app.origin}/batch` }) }
}

async function fetchAll (t, { client, server }, requests) {
  const { app, batchFetch } = await connectClient(t, client, server)
  const responses = await Promise.all(requests.map(([, url, init]) => describeResponse(batchFetch(url, init))))
  t.equal(app.requests[0], 'POST /batch')
  return JSON.parse(JSON.stringify(responses).replaceAll(app.origin, ''))
}

for (const [commit, release] of [[FIRST_RELEASE, first], [LATEST_RELEASE, latest]]) {
  // The server of the first release trims a byte off the end of this header.
  const requests = listRequests().filter(([, url]) => release !== first || url !== '/header-bytes')

  t.test(`the fetch client of ${commit} gets the same responses from today's server`, async (t) => {
    const expected = await fetchAll(t, { client: release, server: release }, requests)

    t.strictSame(await fetchAll(t, { client: release, server: today }, requests), expected)
  })

  t.test(`today's fetch client gets the same responses from the server of ${commit}`, async (t) => {
    const expected = await fetchAll(t, { client: today, server: today }, requests)

    t.strictSame(await fetchAll(t, { client: today, server: release }, requests), expected)
  })

  t.test(`today's fetch client runs writes with trace headers once on the server of ${commit}`, async (t) => {
    const { app, batchFetch } = await connectClient(t, today, release)
    const write = (traceparent) => batchFetch('/saw', { method: 'POST', body: traceparent, headers: { traceparent } })

    const bodies = await Promise.all(['a', 'b'].map(async (name) => (await (await write(name)).json()).body))

    t.strictSame(bodies, ['a', 'b'])
    t.equal(app.writes.length, 2)
  })
}

/** The wording of the plugin's own errors may change. Their status and code may not. */
const omitErrorMessages = (_key, value) => value?.code?.startsWith('FST_BATCH_') ? { ...value, message: '' } : value

async function runPrograms (t, { client, server }, options) {
  const app = await startShop(t, await loadPlugin(server))
  const { createPipeline } = await client.load('fastify-batch/pipeline')
  const run = createPipeline({ url: app.batchUrl })
  const results = await Promise.all(Object.entries(PROGRAMS).map(async ([name, program]) => {
    return [name, JSON.parse(JSON.stringify(await run(program, options), omitErrorMessages))]
  }))
  return { ...Object.fromEntries(results), keptOrders: app.orders.map(({ productId }) => productId).sort() }
}

const PAIRINGS = {
  "the released pipeline and today's server": { client: latest, server: today },
  "today's pipeline and the released server": { client: today, server: latest },
  "today's pipeline and today's server": { client: today, server: today }
}

for (const options of [{}, { job: true }]) {
  t.test(`released pipeline programs keep their results, with the options ${JSON.stringify(options)}`, async (t) => {
    const expected = await runPrograms(t, { client: latest, server: latest }, options)
    t.strictSame(expected.keptOrders, [1, 1, 2])

    for (const [name, pairing] of Object.entries(PAIRINGS)) {
      t.strictSame(await runPrograms(t, pairing, options), expected, name)
    }
  })
}

const JOB = {
  order: { method: 'POST', url: '/orders', body: { productId: 1 } },
  logo: '/logo',
  me: '/me',
  products: { each: '/me/body/tags', url: '/products/{id}', use: { '{id}': 'item' } },
  missing: '/products/404',
  dependent: { url: '/me', dependsOn: ['missing'] }
}

/** Runs a job on one server, and checks that a second server returns its results and does not run it again. */
async function assertJobCarriesOver (t, writer, reader) {
  // Today's server ignores the quotes around a key, but the release stored a key with its quotes.
  for (const key of ['plain-key', '"quoted-key"']) {
    const headers = { prefer: 'respond-async, wait=10', 'idempotency-key': key }
    const { headers: { location } } = await post(writer, JOB, headers)
    const stored = await writer.inject(location)

    const opened = await reader.inject(location)
    const repeated = await post(reader, JOB, headers)

    t.equal(stored.json().order.status, 201)
    t.strictSame(opened.json(), stored.json(), `the record of ${key} opens whole`)
    t.strictSame(repeated.json(), stored.json(), `${key} still finds it`)
  }
  t.strictSame(reader.orders, [])
}

t.test('a job that the release stored in Redis opens today', async (t) => {
  const { port } = await startRedis(t)
  const startServer = async (build) => {
    const client = new Redis({ host: '127.0.0.1', port })
    t.teardown(() => client.disconnect())
    const { redisStore } = await build.load('fastify-batch/redis')
    return startShop(t, await loadPlugin(build), { store: redisStore(client) })
  }

  await assertJobCarriesOver(t, await startServer(latest), await startServer(today))
})

t.test('a store written for the released interface still works, with the jobs that it holds', async (t) => {
  const { MemoryStore } = await latest.loadFile('dist/jobs/memory-store.js')
  const store = new MemoryStore()
  const releasedApp = await startShop(t, await loadPlugin(latest), { store })
  const todaysApp = await startShop(t, await loadPlugin(today), { store })

  await assertJobCarriesOver(t, releasedApp, todaysApp)
  const newJob = await post(todaysApp, JOB, { prefer: 'respond-async, wait=10' })

  const stored = await todaysApp.inject(newJob.headers.location)
  t.strictSame(stored.json(), newJob.json())
  t.equal(todaysApp.orders.length, 1)
})

// This test comes last, because it replaces the release's declarations.
t.test("the release's TypeScript programs compile against today's types", async (t) => {
  const cwd = latest.root
  execFileSync(process.execPath, ['test/types/generate.mjs'], { cwd })
  rmSync(join(cwd, 'types'), { recursive: true })
  cpSync(join(ROOT, 'types'), join(cwd, 'types'), { recursive: true })

  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc')
  const { stdout } = spawnSync(process.execPath, [tsc, '-p', 'test/types', '--listFiles'], { cwd, encoding: 'utf8' })

  // TS2578 reports an unused @ts-expect-error. Today's types may accept what the release refused.
  const errors = stdout.split('\n').filter((line) => /error TS(?!2578)/.test(line))
  t.strictSame(errors, [])
  t.match(stdout, '/types/pipeline.d.mts')
})
