import { existsSync, readFileSync } from 'node:fs'
import t from 'tap'
import { PAGES, read, urlOf } from './pages.mjs'

const found = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, match]) => match))].sort()

t.test('the docs list exactly the options and error codes that exist', async (t) => {
  const optionsIn = (types) => found(read(types), /^ {2}(\w+)\?:/gm)
  const rowsIn = (page) => found(read(page), /^\| `(\w+)` \|/gm)
  t.strictSame(rowsIn('docs/options.md'), optionsIn('types/options.d.ts'))
  t.strictSame(rowsIn('docs/client.md'), optionsIn('types/client.d.mts'))
  t.strictSame(found(read('docs/errors.md'), /(FST_BATCH_\w+)/g), found(read('lib/errors.ts'), /(FST_BATCH_\w+)/g))
})

t.test('every link leads to a file and a heading', async (t) => {
  const anchorsIn = (url) =>
    found(readFileSync(url, 'utf8'), /^#+ (.*)/gm).map(
      (title) =>
        `#${title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-')}`
    )
  const links = PAGES.flatMap((page) => found(read(page), /\]\(([^):]+)\)/g).map((link) => new URL(link, urlOf(page))))
  t.ok(links.length > PAGES.length)
  t.strictSame(
    links.filter((url) => !existsSync(url) || (url.hash !== '' && !anchorsIn(url).includes(url.hash))).map(String),
    []
  )
})
