// The last release, built from the repository's history, against today's build.

import { execFileSync, spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { BATCH, createServer, jsonOf } from '../client/server.mjs'
import { outcomeOf, requests } from '../client/table.mjs'

const RELEASE = 'bd25923'
const ROOT = join(import.meta.dirname, '../..')

const archive = spawnSync('git', ['archive', RELEASE], { cwd: ROOT, maxBuffer: 2 ** 26 })
const skip = archive.status !== 0 && `${RELEASE} is not in this checkout's history`

function buildRelease (t) {
  const cwd = mkdtempSync(join(tmpdir(), 'fastify-batch-'))
  t.teardown(() => rmSync(cwd, { recursive: true }))
  execFileSync('tar', ['-x'], { cwd, input: archive.stdout })
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'))
  execFileSync('npm', ['run', 'build'], { cwd })
  return cwd
}

async function load (root) {
  const [server, client] = await Promise.all(
    ['index.js', 'client/index.mjs'].map((file) => import(join(root, 'dist', file)))
  )
  return { plugin: server.default, createBatchFetch: client.createBatchFetch }
}

async function connect (t, client, server) {
  const app = await createServer(t, {}, undefined, server.plugin)
  return { app, batchFetch: client.createBatchFetch({ url: `${app.origin}/batch` }) }
}

async function resultsOf (t, client, server) {
  const { app, batchFetch } = await connect(t, client, server)
  // The released server trims a byte off the end of this header.
  const table = requests().filter(([, url]) => url !== '/header-bytes')
  const outcomes = await Promise.all(table.map(([, url, init]) => outcomeOf(batchFetch(url, init))))
  t.equal(app.requests[0], BATCH)
  return JSON.stringify(outcomes).replaceAll(app.origin, '')
}

t.test('each client works with the other server as it does with its own', { skip }, async (t) => {
  const released = await load(buildRelease(t))
  const current = await load(ROOT)

  t.equal(await resultsOf(t, released, current), await resultsOf(t, released, released))
  t.equal(await resultsOf(t, current, released), await resultsOf(t, current, current))

  const { app, batchFetch } = await connect(t, current, released)
  const write = (traceparent) => batchFetch('/saw', { method: 'POST', body: traceparent, headers: { traceparent } })
  const seen = await jsonOf(['a', 'b'].map(write))
  t.strictSame([seen.map(({ body }) => body), app.writes.length], [['a', 'b'], 2], 'with trace headers too')
})
