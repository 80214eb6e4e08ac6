// Libraries that wrap or replace a page's `fetch`, bundled and run in Chromium.

import { build } from 'esbuild'
import t from 'tap'
import { BATCH, createServer } from '../client/server.mjs'
import { findRecipes } from '../docs/pages.mjs'
import { launchBrowser } from '../helpers/browser.mjs'

const open = await launchBrowser(t)

/** Runs a module that sets `globalThis.seen`. `app.traced` lists the trace headers that `/traced/*` has had. */
async function runInPage (t, contents) {
  const { outputFiles: [script] } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    alias: { 'fastify-batch/client': '../../dist/client/index.mjs' },
    absWorkingDir: import.meta.dirname,
    bundle: true,
    format: 'esm',
    write: false
  })
  const traced = []
  const page = '<link rel="icon" href="data:,"><script type="module" src="/script.js"></script>'
  const app = await createServer(t, {}, (app) => {
    app.get('/', async (_request, reply) => reply.type('text/html').send(page))
    app.get('/script.js', async (_request, reply) => reply.type('text/javascript').send(script.text))
    app.get('/traced/:n', async ({ headers }) => traced.push(headers['sentry-trace'] ?? headers.traceparent))
  })
  const seen = await (await (await open(t, app.origin)).waitForFunction(() => globalThis.seen)).jsonValue()
  return { seen, traced, requests: app.requests.slice(2) }
}

const TEN_CALLS = 'Promise.all(Array.from({ length: 10 }, (_, n) => fetch("/traced/" + n).then((r) => r.text())))'
const INSTALL = 'globalThis.fetch = createBatchFetch()'
const RECIPES = findRecipes('docs/client.md', 'Tracing')

/** Each makes ten calls in a trace, and gives the ids of the spans that it has recorded for HTTP requests. */
const TRACERS = {
  Sentry: (recipe) => `
    import * as Sentry from '@sentry/browser'
    import { createBatchFetch } from 'fastify-batch/client'
    const dsn = 'http://key@127.0.0.1:9/1'
    ${recipe.replace('dsn,', 'dsn, transport: () => ({ send: async () => ({}), flush: async () => true }),')}
    const spans = []
    Sentry.getClient().on('spanEnd', (span) => spans.push(span))
    await ${TEN_CALLS}
    await new Promise((resolve) => setTimeout(resolve, 500))
    globalThis.seen = spans.filter((span) => /^(GET|POST)/.test(Sentry.spanToJSON(span).name))
      .map((span) => span.spanContext().spanId)`,

  OpenTelemetry: (recipe) => `
    import { registerInstrumentations } from '@opentelemetry/instrumentation'
    import { FetchInstrumentation } from '@opentelemetry/instrumentation-fetch'
    import { InMemorySpanExporter, SimpleSpanProcessor, WebTracerProvider } from '@opentelemetry/sdk-trace-web'
    import { createBatchFetch } from 'fastify-batch/client'
    const exporter = new InMemorySpanExporter()
    new WebTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
    ${recipe}
    await ${TEN_CALLS}
    await new Promise((resolve) => setTimeout(resolve, 1000))
    globalThis.seen = exporter.getFinishedSpans().map((span) => span.spanContext().spanId)`
}

for (const [index, [name, bundleModule]] of Object.entries(TRACERS).entries()) {
  const recipe = RECIPES[index]

  t.test(`${name}: ten traced calls are one request, and each handler sees its own span`, async (t) => {
    const { seen, traced, requests } = await runInPage(t, bundleModule(recipe))

    t.strictSame(requests, [BATCH])
    t.equal(new Set(seen).size, 10)
    t.strictSame(traced.map((header) => /-([\da-f]{16})-/.exec(header)[1]).sort(), seen.sort())
  })

  t.test(`${name}: in the other order, only the batch has a span`, async (t) => {
    const { seen, requests } = await runInPage(t, bundleModule(`${recipe.replace(INSTALL, '')}\n${INSTALL}`))

    t.strictSame([requests, seen.length], [[BATCH], 1])
  })
}

t.test('with the whatwg-fetch polyfill, as in React Native, calls are batched and text is exact', async (t) => {
  const { seen, requests } = await runInPage(t, `
    import { fetch, Headers, Request, Response } from 'whatwg-fetch'
    import { createBatchFetch } from 'fastify-batch/client'
    Object.assign(globalThis, { fetch, Headers, Request, Response })
    delete AbortSignal.prototype.throwIfAborted
    delete globalThis.TextDecoder
    const json = { 'content-type': 'application/json' }
    const through = (send) => Promise.all([
      send('/saw', { method: 'POST', headers: json, body: '{"name":"Zoë"}' }).then((response) => response.json()),
      send('/text').then((response) => response.text()),
      send('/binary').then(async (response) => [...new Uint8Array(await response.arrayBuffer())]),
      send('/status/204').then(async (response) => [response.status, await response.text()]),
      send('/json', { signal: AbortSignal.abort() }).catch((error) => error.name)
    ])
    globalThis.seen = { batched: await through(createBatchFetch({ stream: true })), plain: await through(fetch) }`)

  t.strictSame(seen.batched, seen.plain)
  t.strictSame([seen.batched[1], requests[0], requests.length], ['"héllo"\n', BATCH, 5])
})
