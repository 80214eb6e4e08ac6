// Sets up projects outside the checkout, which install the package as a user's would.

import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'

export const ROOT = join(import.meta.dirname, '../..')

const env = { ...process.env, npm_config_audit: 'false', npm_config_fund: 'false' }

/** Creates an empty folder, which is removed when the test ends. `run` returns what a program prints in it. */
export function createProject (t) {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-batch-'))
  t.teardown(() => rmSync(folder, { recursive: true }))
  return {
    folder,
    run: (program, ...args) => execFileSync(program, args, { cwd: folder, env, encoding: 'utf8' }).trim(),
    read: (file) => readFileSync(join(folder, file), 'utf8'),
    write (file, text) {
      mkdirSync(dirname(join(folder, file)), { recursive: true })
      writeFileSync(join(folder, file), text)
    }
  }
}

/** Builds and packs the package, and returns the path of the tarball. */
export function pack (t) {
  const { folder, run } = createProject(t)
  const output = run('npm', 'pack', '--silent', ROOT)
  return join(folder, output.split('\n').at(-1))
}
