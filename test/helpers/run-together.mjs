import { readdirSync } from 'node:fs'
import t from 'tap'

const FOLDER_TIMEOUT_MS = 300_000

/**
 * Runs all test files of a folder in this process. Under tap, each process needs over a second to load its modules with
 * coverage, and starts with cold code. Every file also runs on its own, as in `node test/batch/rows.test.mjs`.
 */
export function runTogether (folder) {
  const url = new URL(`../${folder}/`, import.meta.url)
  const files = readdirSync(url).filter((name) => name.endsWith('.test.mjs'))
  // The files queue their tests behind this one, so tap cannot end before the last file has loaded.
  t.test(`the files of test/${folder} load`, async (loading) => {
    for (const file of files) await loading.resolves(import(new URL(file, url)), file)
    // One of the files may have set a limit that is meant for itself alone.
    t.setTimeout(FOLDER_TIMEOUT_MS)
  })
}
