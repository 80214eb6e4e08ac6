import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import t from 'tap'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'fastify-batch-'))
t.teardown(() => rmSync(scratch, { recursive: true }))

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8' }).trim()

const SOURCES = {
  'npm pack': () => join(scratch, run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', scratch).split('\n').at(-1)),

  /** A repository of the files as they stand, so that uncommitted work is tested too. */
  'a git URL': () => {
    const repository = join(scratch, 'repository')
    for (const file of run(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard').split('\n')) {
      cpSync(join(ROOT, file), join(repository, file))
    }
    run(repository, 'git', 'init', '--quiet')
    run(repository, 'git', 'add', '.')
    run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false', 'commit', '--quiet', '-m', 'test')
    return `git+${pathToFileURL(repository)}`
  }
}

const LOADERS = {
  'require.cjs': "const batchPlugin = require('fastify-batch')",
  'default.mjs': "import batchPlugin from 'fastify-batch'",
  'named.mjs': "import { batchPlugin } from 'fastify-batch'"
}

const PROGRAM = `
Promise.all([import('fastify'), import('fastify-batch/client')]).then(async ([{ fastify }, { createBatchFetch }]) => {
  const app = fastify().register(batchPlugin).get('/:id', async ({ params, batch }) => params.id + ' in ' + batch.parent.url)
  const fetch = createBatchFetch({ url: await app.listen({ host: '127.0.0.1', port: 0 }) + '/batch' })
  console.log(String(await Promise.all(['/a', '/b'].map(async (url) => (await fetch(url)).text()))))
  await app.close()
})`

t.setTimeout(600_000)
for (const [name, makeSource] of Object.entries(SOURCES)) {
  t.test(`installed from ${name}, it runs a batch however it is loaded`, { timeout: 300_000 }, async (t) => {
    const project = join(scratch, name.replaceAll(' ', '-'))
    mkdirSync(project)
    writeFileSync(join(project, 'package.json'), '{ "private": true }')
    run(project, 'npm', 'install', '--no-audit', '--no-fund', 'fastify@5', makeSource())
    for (const [file, loader] of Object.entries(LOADERS)) {
      writeFileSync(join(project, file), loader + PROGRAM)
      t.equal(run(project, process.execPath, file), 'a in /batch,b in /batch', file)
    }
  })
}
