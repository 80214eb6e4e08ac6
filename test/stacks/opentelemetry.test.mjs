import { refused } from '../helpers/loopback-only.mjs'
import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { metrics, SpanKind, SpanStatusCode } from '@opentelemetry/api'
import { registerInstrumentations } from '@opentelemetry/instrumentation'
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http'
import { AggregationTemporality, MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import t from 'tap'

class Reader extends MetricReader {
  async onForceFlush () {}
  async onShutdown () {}
}

const exporter = new InMemorySpanExporter()
const reader = new Reader({ aggregationTemporalitySelector: () => AggregationTemporality.DELTA })
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }))
registerInstrumentations({
  instrumentations: [new HttpInstrumentation(), new FastifyOtelInstrumentation({ registerOnInitialization: true })]
})

// Loaded only now, so that the instrumentation can patch node:http.
const Fastify = createRequire(import.meta.url)('fastify')
const { default: batchPlugin } = await import('../../dist/index.js')
const { listen, testBoth } = await import('../helpers/app.mjs')

async function start (t, options) {
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  if (options) await app.register(batchPlugin, { timeout: 200, ...options })
  app.addHook('preHandler', async function authenticate () {})
  app.get('/ping', async () => 'pong').get('/users/:id', async () => 'ann').get('/hang', () => {})
  app.get('/private', { config: { batch: false } }, async () => 'secret')
  return listen(app)
}

/** The spans and the metrics that one request leaves. */
async function observe (url, batch) {
  exporter.reset()
  await reader.collect()
  const init = batch && { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(batch) }
  await (await fetch(url, init)).text()
  await sleep(20)
  const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics)
  const listPoints = (name) =>
    all
      .find(({ descriptor }) => descriptor.name === name)
      ?.dataPoints.map(
        ({ attributes, value }) =>
          `${attributes['http.route']} ${attributes['http.response.status_code']} x${value.count}`
      )
      .sort()
  return { spans: exporter.getFinishedSpans(), listPoints }
}

const listChildren = (spans, parent) =>
  spans.filter((span) => span.parentSpanContext?.spanId === parent.spanContext().spanId)
const buildTree = (spans, span) => ({
  name: span.name,
  route: span.attributes['http.route'],
  status: span.attributes['http.response.status_code'],
  children: listChildren(spans, span).map((child) => buildTree(spans, child))
})
const serverSpan = ({ spans }) => spans.find(({ kind, links }) => kind === SpanKind.SERVER && links.length === 0)
const callSpan = ({ spans }, name) => spans.find(({ attributes }) => attributes['fastify_batch.call.name'] === name)

testBoth(t, 'a request that is not batched has the trace that it has without the plugin', async (t, dispatch) => {
  const without = await observe(`${await start(t)}/ping`)
  const withPlugin = await observe(`${await start(t, { dispatch })}/ping`)

  t.equal(without.spans.length, 4)
  t.equal(withPlugin.spans.length, 4)
  t.strictSame(buildTree(withPlugin.spans, serverSpan(withPlugin)), buildTree(without.spans, serverSpan(without)))
})

testBoth(t, 'the batch keeps its route, and each call has the trace that it has alone', async (t, dispatch) => {
  const origin = await start(t, { dispatch })

  const alone = await observe(`${origin}/users/7`)
  const batched = await observe(`${origin}/batch`, { user: '/users/7', last: '/ping' })

  t.equal(serverSpan(batched).name, 'POST /batch')
  t.strictSame(buildTree(batched.spans, callSpan(batched, 'user')), buildTree(alone.spans, serverSpan(alone)))
  t.equal(new Set(batched.spans.map((span) => span.spanContext().traceId)).size, 1)
  t.strictSame(batched.listPoints('http.server.request.duration'), ['/batch 200 x1'])
  t.strictSame(batched.listPoints('fastify_batch.call.duration'), ['/ping 200 x1', '/users/:id 200 x1'])
})

testBoth(t, 'refused, skipped and timed-out calls have spans too', async (t, dispatch) => {
  const batch = { refused: '/private', skipped: { url: '/ping', dependsOn: ['refused'] }, hang: '/hang' }

  const seen = await observe(`${await start(t, { dispatch })}/batch`, batch)

  t.strictSame(Object.keys(batch).map((name) => callSpan(seen, name)).map(({ name, attributes, status }) =>
    [name, attributes['http.response.status_code'], attributes['error.type'], status.code]), [
    ['GET /private', 403, 'FST_BATCH_FORBIDDEN', SpanStatusCode.UNSET],
    ['GET', 424, 'FST_BATCH_DEPENDENCY_FAILED', SpanStatusCode.UNSET],
    ['GET /hang', 504, 'FST_BATCH_TIMEOUT', SpanStatusCode.ERROR]
  ])
  t.equal(serverSpan(seen).name, 'POST /batch')
})

testBoth(t, 'a call with its own traceparent continues that trace, linked to the batch', async (t, dispatch) => {
  const [traceId, spanId] = ['a'.repeat(32), 'b'.repeat(16)]
  const batch = { own: { url: '/ping', headers: { traceparent: `00-${traceId}-${spanId}-01` } } }

  const seen = await observe(`${await start(t, { dispatch })}/batch`, batch)

  const own = callSpan(seen, 'own')
  t.strictSame([own.kind, own.spanContext().traceId, own.parentSpanContext.spanId], [SpanKind.SERVER, traceId, spanId])
  t.equal(own.links[0].context.traceId, serverSpan(seen).spanContext().traceId)
  t.strictSame(refused, [])
})
