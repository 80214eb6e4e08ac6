// Runs the test files of one folder that `npm test` leaves out, each in a process of its own.

import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'

const folder = join(import.meta.dirname, process.argv[2])
const env = { TAP_TIMEOUT: '600', ...process.env }
const failed = readdirSync(folder)
  .filter((name) => name.endsWith('.test.mjs'))
  .filter((name) => spawnSync(process.execPath, [join(folder, name)], { stdio: 'inherit', env }).status !== 0)

if (failed.length > 0) {
  console.error(`Failed: ${failed.join(', ')}`)
  process.exitCode = 1
}
