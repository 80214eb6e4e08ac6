import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import t from 'tap'
import { startRedis } from '../redis/processes.mjs'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'fastify-batch-'))
t.teardown(() => rmSync(scratch, { recursive: true }))

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8' }).trim()

const SOURCES = {
  'npm pack': () =>
    join(scratch, run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', scratch).split('\n').at(-1)),

  /** A repository of the files as they stand, so that uncommitted work is tested too. */
  'a git URL': () => {
    const repository = join(scratch, 'repository')
    for (const file of run(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard').split('\n')) {
      cpSync(join(ROOT, file), join(repository, file))
    }
    run(repository, 'git', 'init', '--quiet')
    run(repository, 'git', 'add', '.')
    run(
      repository,
      'git',
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      '-c',
      'commit.gpgsign=false',
      'commit',
      '--quiet',
      '-m',
      'test'
    )
    return `git+${pathToFileURL(repository)}`
  }
}

const LOADERS = {
  'require.cjs': "const batchPlugin = require('fastify-batch')",
  'default.mjs': "import batchPlugin from 'fastify-batch'",
  'named.mjs': "import { batchPlugin } from 'fastify-batch'"
}

/** Uses the plugin, the client and the pipeline, with a job on the memory store. */
const PROGRAM = `
async function main () {
  const { fastify } = await import('fastify')
  const { createBatchFetch } = await import('fastify-batch/client')
  const { createPipeline } = await import('fastify-batch/pipeline')
  const app = fastify().register(batchPlugin, { jobs: { owner: () => 'me' } })
  for (const format of ['odata', 'google', 'facebook']) app.register(batchPlugin, { format, url: '/' + format })
  app.get('/:id', async ({ params, batch }) => params.id + ' in ' + batch.parent.url)
  const url = await app.listen({ host: '127.0.0.1', port: 0 }) + '/batch'

  const fetch = createBatchFetch({ url })
  const texts = await Promise.all(['/a', '/b'].map(async (path) => (await fetch(path)).text()))
  const { body } = await createPipeline({ url })((api) => api.get('/c'), { job: true })
  console.log([...texts, body].join())
  await app.close()
}
main()`

const REDIS_LOADERS = {
  'redis.cjs': "const { redisStore } = require('fastify-batch/redis'), { Redis } = require('ioredis')",
  'redis.mjs': "import { redisStore } from 'fastify-batch/redis'\nimport { Redis } from 'ioredis'"
}

const REDIS_PROGRAM = `
const client = new Redis({ host: '127.0.0.1', port: Number(process.argv[2]) })
redisStore(client).claim('key', 'stored', { lease: 1, ttl: 1 }).then(console.log).finally(() => client.disconnect())`

t.setTimeout(600_000)
const redis = await startRedis(t)

for (const [name, makeSource] of Object.entries(SOURCES)) {
  t.test(`installed from ${name}, every entry point works however it is loaded`, { timeout: 300_000 }, async (t) => {
    const project = join(scratch, name.replaceAll(' ', '-'))
    const install = (...packages) => run(project, 'npm', 'install', '--no-audit', '--no-fund', ...packages)
    const outputOf = (file, source) => {
      writeFileSync(join(project, file), source)
      return run(project, process.execPath, file, String(redis.port))
    }
    mkdirSync(project)
    writeFileSync(join(project, 'package.json'), '{ "private": true }')

    install('fastify@5', makeSource())
    t.notOk(existsSync(join(project, 'node_modules', 'ioredis')))
    for (const [file, loader] of Object.entries(LOADERS)) {
      t.equal(outputOf(file, loader + PROGRAM), 'a in /batch,b in /batch,c in /batch', file)
    }

    install('ioredis@5')
    for (const [file, loader] of Object.entries(REDIS_LOADERS)) {
      t.equal(outputOf(file, loader + REDIS_PROGRAM), 'stored')
    }
  })
}
