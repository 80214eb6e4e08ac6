import { refused } from '../helpers/loopback-only.mjs'
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import autoload from '@fastify/autoload'
import circuitBreaker from '@fastify/circuit-breaker'
import Fastify from 'fastify'
import cli from 'fastify-cli/helper.js'
import t from 'tap'
import { post, run, statuses } from '../helpers/app.mjs'
import { sendBatch } from '../parity/compare.mjs'
import { testPlugin } from '../parity/serve.mjs'

const PLUGIN_URL = new URL('../../dist/index.js', import.meta.url)
const CLI_PATH = join(import.meta.dirname, 'node_modules/fastify-cli/cli.js')

/** The folder is inside this package, so that the files in it find this package's dependencies. */
function createFolder (t) {
  const folder = mkdtempSync(join(import.meta.dirname, 'scratch-'))
  t.teardown(() => rmSync(folder, { recursive: true }))
  return folder
}

function writePluginFile (folder, options) {
  mkdirSync(folder, { recursive: true })
  const source = `export { default } from '${PLUGIN_URL}'\nexport const autoConfig = ${JSON.stringify(options)}\n`
  writeFileSync(join(folder, 'batch.mjs'), source)
}

/** Runs `fastify generate`, and adds the plugin to the app's plugins folder. */
function generateApp (t, options, flags = []) {
  const folder = createFolder(t)
  execFileSync(process.execPath, [CLI_PATH, 'generate', 'app', ...flags], { cwd: folder })
  writePluginFile(join(folder, 'app/plugins'), options)
  return join(folder, 'app')
}

testPlugin(t, '@fastify/circuit-breaker', async (app) => {
  await app.register(circuitBreaker, { threshold: 2 })
  app.get('/sound', { preHandler: app.circuitBreaker() }, async () => 'ok')
  app.get('/faulty', { preHandler: app.circuitBreaker() }, async () => { throw new Error('down') })
}, async (t, send) => {
  const calls = { sound: '/sound', first: '/faulty', second: '/faulty' }

  const batch = await sendBatch(send, calls)
  const alone = await send({ url: '/faulty' })

  t.equal(batch.status, 200)
  t.strictSame(statuses(batch.results), { sound: 200, first: 500, second: 503 })
  t.equal(alone.status, 503, 'the calls have opened the circuit for everyone')
})

for (const [language, flags] of [['CommonJS', []], ['ESM', ['--esm']]]) {
  t.test(`the ${language} scaffold of fastify generate, under its own test helper`, async (t) => {
    const folder = generateApp(t, { maxCalls: 2 }, flags)
    const { build } = await import(pathToFileURL(join(folder, 'test/helper.js')))
    const app = await build({ after: (close) => t.teardown(close) })

    const results = await run(app, { root: '/', example: '/example' })
    const tooMany = await post(app, { a: '/', b: '/', c: '/' })

    t.strictSame([results.root.body, results.example.body], [{ root: true }, 'this is an example'])
    t.equal(tooMany.statusCode, 413)
  })
}

t.test('the scaffold as it starts in production, with options for other plugins', async (t) => {
  const folder = generateApp(t, {})
  const app = await cli.build([join(folder, 'app.js')], { databaseUrl: 'postgres://db' })
  t.teardown(() => app.close())

  const results = await run(app, { root: '/' })

  t.strictSame(results.root.body, { root: true })
})

t.test('a misspelt option fails in the scaffold', async (t) => {
  const folder = generateApp(t, { maxCall: 2 })

  const starting = cli.build([join(folder, 'app.js')], { skipOverride: true })

  await t.rejects(starting, { code: 'FST_BATCH_INVALID_OPTION', message: 'option "maxCall" is unknown' })
})

t.test("autoload's folder prefix applies, and encapsulate: false leaves the app its parsers", async (t) => {
  const dir = createFolder(t)
  writePluginFile(join(dir, 'v1'), {})
  const app = Fastify()
  await app.register(autoload, { dir, encapsulate: false })
  app.post('/echo', async ({ body }) => body)

  const results = await run(app, { echo: { method: 'POST', url: '/echo', body: { n: 1 } } }, {}, '/v1/batch')

  t.strictSame(results.echo.body, { n: 1 })
})

t.test('nothing tried to leave loopback', async (t) => {
  t.strictSame(refused, [])
})
