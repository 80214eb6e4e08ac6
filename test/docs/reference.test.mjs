import { existsSync, readdirSync, readFileSync } from 'node:fs'
import t from 'tap'
import { PAGES, read, urlOf } from './pages.mjs'

const found = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, match]) => match))].sort()

t.test('the docs list exactly the options and error codes that exist', async (t) => {
  const optionsIn = (types) => found(read(types), /^ {2}(\w+)\?:/gm)
  const rowsIn = (page) => found(read(page), /^\| `(\w+)` \|/gm)
  const pluginOptions = ['types/options.d.ts', 'types/groups.d.ts'].flatMap(optionsIn).sort()
  t.strictSame(rowsIn('docs/options.md'), pluginOptions)
  t.strictSame(rowsIn('docs/client.md'), optionsIn('types/client.d.mts'))
  const errorSources = readdirSync(urlOf('lib/errors')).map((file) => read(`lib/errors/${file}`)).join()
  t.strictSame(found(read('docs/errors.md'), /(FST_BATCH_\w+)/g), found(errorSources, /(FST_BATCH_\w+)/g))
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
