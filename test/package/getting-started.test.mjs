// Follows docs/getting-started.md block by block, with the packed tarball in an empty folder.

import t from 'tap'
import { assertTranscript } from '../docs/curl.mjs'
import { findBlocks } from '../docs/pages.mjs'
import { launchBrowser } from '../helpers/browser.mjs'
import { freePort, startService } from '../helpers/service.mjs'
import { createProject, pack } from './project.mjs'

const port = await freePort()
const origin = `http://127.0.0.1:${port}`
const tarball = pack(t)
const project = createProject(t)
const openPage = await launchBrowser(t)
let stopServer
t.teardown(() => stopServer?.())

const splitCommands = (code) => code.trim().split('\n').map((line) => line.split(' '))

function applyDiff (file, diff) {
  const lines = diff.trimEnd().split('\n')
  const without = (sign) => lines.filter((line) => line[0] !== sign).map((line) => line.slice(1)).join('\n')
  const text = project.read(file)
  if (!text.includes(without('+'))) throw new Error(`This diff does not fit ${file}:\n${diff}`)
  project.write(file, text.replace(without('+'), without('-')))
}

async function restartServer (code) {
  const [[program, ...args]] = splitCommands(code)
  await stopServer?.()
  stopServer = await startService(program, args, origin, { cwd: project.folder })
}

async function assertPageShows (t, text) {
  const page = await openPage(t, 'about:blank')
  const apiResponses = []
  page.on('response', (response) => {
    if (response.request().resourceType() === 'fetch') apiResponses.push(response)
  })

  await page.goto(origin)
  await page.waitForFunction(() => document.body.textContent.trim() !== '')

  t.equal(await page.textContent('body'), text.trim())
  t.strictSame(apiResponses.map((response) => response.url()), [`${origin}/batch`])
  t.notMatch(await apiResponses[0].text(), 'price', 'only the returned members are downloaded')
}

/** A block's marker says what to do with it. Any marker that is not named here is the file that the block shows. */
async function followStep (t, block) {
  const { language, marker } = block
  const code = block.code.replaceAll('3000', port).replace('/path/to/fastify-batch.tgz', tarball)
  if (marker === 'background') await restartServer(code)
  else if (marker === 'page') await assertPageShows(t, code)
  else if (language === 'sh') for (const command of splitCommands(code)) project.run(...command)
  else if (language === 'console') await assertTranscript(t, { ...block, code })
  else if (language === 'diff') applyDiff(marker, code)
  else project.write(marker, code)
}

const blocks = findBlocks('docs/getting-started.md')

t.test('every step works, and the page loads with one request', { timeout: 600_000 }, async (t) => {
  for (const block of blocks) await followStep(t, block)

  t.equal(blocks.at(-1).marker, 'page', 'the last step has checked the page')
})

t.test('a misspelt member does not compile', { timeout: 120_000 }, async (t) => {
  const [typeCheck] = splitCommands(blocks.find(({ code }) => code.startsWith('npx tsc')).code)
  project.write('client.ts', project.read('client.ts').replace('product.name', 'product.nmae'))

  t.throws(() => project.run(...typeCheck), { stdout: /Property 'nmae' does not exist/ })
})
