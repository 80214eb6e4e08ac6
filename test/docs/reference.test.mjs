import { existsSync, readdirSync, readFileSync } from 'node:fs'
import t from 'tap'
import { PAGES, projectUrl, read } from './pages.mjs'

/** Lists the first group of each match, sorted and without repeats. */
const findAll = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), ([, match]) => match))].sort()

const findTableRows = (page) => findAll(read(page), /^\| `(\w+)` \|/gm)

function findOptions (typesFile, interfaceName) {
  const [members] = new RegExp(`^export interface ${interfaceName}\\b.*?^}`, 'ms').exec(read(typesFile))
  return findAll(members, /^ {2}(\w+)\??:/gm)
}

/** Lists the anchors that GitHub gives to the headings of a page. */
function findAnchors (url) {
  const toAnchor = (title) => `#${title.toLowerCase().replace(/[^\w -]/g, '').replaceAll(' ', '-')}`
  return findAll(readFileSync(url, 'utf8'), /^#+ (.*)/gm).map(toAnchor)
}

t.test('docs/options.md lists exactly the options of the plugin', async (t) => {
  const options = [
    ...findOptions('types/options.d.ts', 'BatchOptions'),
    ...findOptions('types/groups.d.ts', 'BatchGroupOptions')
  ]

  t.strictSame(findTableRows('docs/options.md'), options.sort())
})

t.test('docs/client.md lists exactly the options of the client', async (t) => {
  t.strictSame(findTableRows('docs/client.md'), findAll(read('types/client.d.mts'), /^ {2}(\w+)\?:/gm))
})

t.test('docs/jobs.md lists every option of jobs', async (t) => {
  const rows = findTableRows('docs/jobs.md')

  t.strictSame(findOptions('types/jobs.d.ts', 'BatchJobOptions').filter((option) => !rows.includes(option)), [])
})

t.test('docs/errors.md lists exactly the error codes that exist', async (t) => {
  const sources = readdirSync(projectUrl('lib/errors')).map((file) => read(`lib/errors/${file}`)).join()
  const withoutDocComments = sources.replace(/^ \* .*/gm, '')

  t.strictSame(findAll(read('docs/errors.md'), /(FST_BATCH_\w+)/g), findAll(withoutDocComments, /(FST_BATCH_\w+)/g))
})

for (const page of PAGES) {
  t.test(`every link in ${page} leads to a file and a heading`, async (t) => {
    const prose = read(page).replace(/^```.*?^```/gms, '')

    const broken = findAll(prose, /\]\(([^):]+)\)/g).filter((link) => {
      const url = new URL(link, projectUrl(page))
      return !existsSync(url) || (url.hash !== '' && !findAnchors(url).includes(url.hash))
    })

    t.strictSame(broken, [])
  })
}
