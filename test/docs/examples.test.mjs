// Runs every `console` block of the manual, and every code block that is marked `server` or `run`.

import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { createPipeline } from 'fastify-batch/pipeline'
// Fastify requires this on the first `inject()`, which Node refuses while another page's app is importing `cookie`.
import 'light-my-request'
import t from 'tap'
import { buildApp } from '../../examples/app.mjs'
import { listen } from '../helpers/app.mjs'
import { assertTranscript } from './curl.mjs'
import { findBlocks, PAGES, runBlock } from './pages.mjs'

const DOCUMENTED_ORIGIN = 'http://127.0.0.1:3000'

/** Blocks with any other marker are steps that test/package/getting-started.test.mjs follows. */
const isTest = ({ language, marker }) => marker === undefined ? language === 'console' : /^(server|run)$/.test(marker)

async function startExampleApp (t) {
  const app = await buildApp()
  t.teardown(() => app.close())
  return { origin: await listen(app), batchPath: '/shop/batch' }
}

async function startServerBlock (t, block) {
  const code = block.code.replace('port: 3000', 'port: 0')
  const app = await runBlock(t, { ...block, code }, { fastify: Fastify(), batchPlugin }, 'fastify')
  t.teardown(() => app.close())
  if (!app.server.listening) await listen(app)
  return { origin: app.listeningOrigin, batchPath: '/batch' }
}

async function runClientBlock (t, block, { origin, batchPath }) {
  const code = block.code.replaceAll(DOCUMENTED_ORIGIN, origin)
  if (block.language === 'console') return assertTranscript(t, { ...block, code })

  // A browser resolves a relative URL against the page, and Node has no page.
  const createPagePipeline = (options) =>
    createPipeline({ ...options, url: new URL(options?.url ?? '/batch', origin).href })
  const run = createPagePipeline({ url: batchPath })
  await runBlock(t, { ...block, code }, { run, createPipeline: createPagePipeline })
}

/** A `server` block serves the rest of its section. Any other block talks to the page's own copy of the example app. */
async function testPage (t, blocks) {
  const serversBySection = new Map()
  let exampleApp
  for (const block of blocks) {
    const runOne = async () => {
      if (block.marker === 'server') return serversBySection.set(block.section, await startServerBlock(t, block))
      const server = serversBySection.get(block.section) ?? (exampleApp ??= await startExampleApp(t))
      return runClientBlock(t, block, server)
    }
    await t.resolves(runOne(), `${block.page}:${block.line} runs (${block.heading})`)
  }
}

// Some examples wait for a slow route, so the pages run side by side.
t.jobs = PAGES.length

for (const page of PAGES.filter((page) => page.includes(process.env.PAGE ?? ''))) {
  const blocks = findBlocks(page).filter(isTest)
  if (blocks.length > 0) t.test(page, (t) => testPage(t, blocks))
}
