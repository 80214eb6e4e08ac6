import { execFileSync } from 'node:child_process'
import { cpSync, existsSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { findBlocks } from '../docs/pages.mjs'
import { startRedis } from '../redis/processes.mjs'
import { createProject, pack, ROOT } from './project.mjs'

/** Commits the files as they stand to a new repository, so that uncommitted work is tested too. Returns its URL. */
function createRepository (t) {
  const { folder, run } = createProject(t)
  const files = execFileSync('git', ['ls-files', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })
  for (const file of String(files).trim().split('\n')) cpSync(join(ROOT, file), join(folder, file))
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false']
  run('git', 'init', '--quiet')
  run('git', 'add', '.')
  run('git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '--quiet', '-m', 'test')
  return `git+${pathToFileURL(folder)}`
}

function installProject (t, ...packages) {
  const project = createProject(t)
  project.write('package.json', '{ "private": true, "type": "module" }')
  project.run('npm', 'install', ...packages)
  return project
}

function runProgram (project, file, source) {
  project.write(file, source)
  return project.run(process.execPath, file)
}

const PLUGIN_IMPORTS = {
  'require.cjs': "const batchPlugin = require('fastify-batch')",
  'default.mjs': "import batchPlugin from 'fastify-batch'",
  'named.mjs': "import { batchPlugin } from 'fastify-batch'"
}

/** This program uses the plugin, the client and the pipeline, with a job on the memory store. */
const PLUGIN_PROGRAM = `
async function main () {
  const { fastify } = await import('fastify')
  const { createBatchFetch } = await import('fastify-batch/client')
  const { createPipeline } = await import('fastify-batch/pipeline')
  const app = fastify().register(batchPlugin, { jobs: { owner: () => 'me' } })
  for (const format of ['odata', 'google', 'facebook']) app.register(batchPlugin, { format, url: '/' + format })
  app.get('/:id', async ({ params, batch }) => params.id + ' in ' + batch.parent.url.split('/')[1])
  const url = await app.listen({ host: '127.0.0.1', port: 0 }) + '/batch'

  const fetch = createBatchFetch({ url })
  const texts = await Promise.all(['/a', '/b'].map(async (path) => (await fetch(path)).text()))
  const { body } = await createPipeline({ url })((api) => api.get('/c'), { job: true })
  console.log([...texts, body].join())
  await app.close()
}
main()`

const REDIS_IMPORTS = {
  'redis.cjs': "const { redisStore } = require('fastify-batch/redis'), { Redis } = require('ioredis')",
  'redis.mjs': "import { redisStore } from 'fastify-batch/redis'\nimport { Redis } from 'ioredis'"
}

const redisProgram = (port) => `
const client = new Redis({ host: '127.0.0.1', port: ${port} })
redisStore(client).claim('key', 'stored', { lease: 1, ttl: 1 }).then(console.log).finally(() => client.disconnect())`

const POSTGRES_IMPORTS = {
  'postgres.cjs': `
const { batchPlugin, afterCommit } = require('fastify-batch')
const { postgresTransaction, outsideGroup } = require('fastify-batch/postgres')
const { fastify } = require('fastify')
const { Pool } = require('pg')`,
  'postgres.mjs': `
import { batchPlugin, afterCommit } from 'fastify-batch'
import { postgresTransaction, outsideGroup } from 'fastify-batch/postgres'
import { fastify } from 'fastify'
import { Pool } from 'pg'`
}

/** This program's batch has no group, so the pool never connects. test/postgres tests the adapter on a database. */
const POSTGRES_PROGRAM = `
const app = fastify().register(batchPlugin, { transaction: postgresTransaction(new Pool({ host: '127.0.0.1' })) })
app.get('/', async (request) => {
  afterCommit(request, () => console.log('afterCommit ran'))
  return outsideGroup(() => 'outsideGroup ran')
})
app.inject('/batch?a=/').then((response) => console.log(response.json().a.body))`

/** This program loads its plugins as the app of `fastify generate` does, with options that they all share. */
const AUTOLOAD_PROGRAM = `
import autoload from '@fastify/autoload'
import Fastify from 'fastify'
const app = Fastify().register(autoload, { dir: import.meta.dirname + '/plugins', options: { shared: true } })
app.get('/hello', async () => 'hello')
const calls = Array.from({ length: 51 }, (_, index) => index + '=/hello')
const { a } = (await app.inject('/batch?a=/hello')).json()
const { limit } = (await app.inject('/batch?' + calls.join('&'))).json()
console.log(a.body + ', and the limit is ' + limit)`

const SLOW = { timeout: 600_000 }
t.setTimeout(1_800_000)
const redis = await startRedis(t)
const tarball = pack(t)

for (const [name, source] of [['a tarball', tarball], ['a git URL', createRepository(t)]]) {
  t.test(`installed from ${name}, every entry point works however it is loaded`, SLOW, async (t) => {
    const project = installProject(t, 'fastify@5', source)

    for (const optionalPeer of ['ioredis', 'pg']) {
      t.notOk(existsSync(join(project.folder, 'node_modules', optionalPeer)), `${optionalPeer} is not installed`)
    }
    for (const [file, imports] of Object.entries(PLUGIN_IMPORTS)) {
      t.equal(runProgram(project, file, imports + PLUGIN_PROGRAM), 'a in batch,b in batch,c in batch', file)
    }

    project.run('npm', 'install', 'ioredis@5', 'pg@8')
    for (const [file, imports] of Object.entries(REDIS_IMPORTS)) {
      t.equal(runProgram(project, file, imports + redisProgram(redis.port)), 'stored', file)
    }
    for (const [file, imports] of Object.entries(POSTGRES_IMPORTS)) {
      t.equal(runProgram(project, file, imports + POSTGRES_PROGRAM), 'afterCommit ran\noutsideGroup ran', file)
    }
  })
}

t.test('the recipes for @fastify/autoload work', SLOW, async (t) => {
  const project = installProject(t, 'fastify@5', 'fastify-plugin', '@fastify/autoload', tarball)
  const recipes = findBlocks('docs/recipes.md').filter(({ marker }) => marker === 'plugins/batch.js')
  t.equal(recipes.length, 2)

  for (const { marker, code } of recipes) {
    project.write(marker, code)
    t.equal(runProgram(project, 'app.js', AUTOLOAD_PROGRAM), 'hello, and the limit is 50')
  }
})
