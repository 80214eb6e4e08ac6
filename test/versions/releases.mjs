// Builds earlier releases from the repository's history, so that tests can pair them with today's build.

import { execFileSync, spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

export const ROOT = join(import.meta.dirname, '../..')

/** This release has the plugin and the fetch client. */
export const FIRST_RELEASE = 'bd25923'

/** This release adds the pipeline, groups and jobs. */
export const LATEST_RELEASE = '37b6750'

const isInHistory = (commit) => spawnSync('git', ['cat-file', '-e', commit], { cwd: ROOT }).status === 0

/** This holds the reason to skip the tests, in a shallow clone or in a copy without its history. */
export const skip = ![FIRST_RELEASE, LATEST_RELEASE].every(isInHistory) && "this checkout lacks the releases' commits"

/** Describes a built copy of the package. `load` imports one of its entry points, and `loadFile` any of its files. */
function describeBuild (root) {
  const { resolve } = createRequire(join(root, 'package.json'))
  return {
    root,
    load: (entryPoint) => import(pathToFileURL(resolve(entryPoint))),
    loadFile: (file) => import(pathToFileURL(join(root, file)))
  }
}

export const today = describeBuild(ROOT)

/** Builds a release in a temporary folder, which is removed when the test ends. */
export function buildRelease (t, commit) {
  const root = mkdtempSync(join(tmpdir(), 'fastify-batch-'))
  t.teardown(() => rmSync(root, { recursive: true }))
  const archive = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 26 })
  execFileSync('tar', ['-x'], { cwd: root, input: archive })
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'))
  execFileSync('npm', ['run', 'build', '--', '--noCheck'], { cwd: root })
  return describeBuild(root)
}
