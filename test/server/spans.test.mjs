// Checks which span is a call's parent, with a stub of the SDK. test/stacks has the real SDK and instrumentations.

import { AsyncLocalStorage } from 'node:async_hooks'
import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api'
import t from 'tap'
import { createApp, run } from '../helpers/app.mjs'

const storage = new AsyncLocalStorage()
const spans = []
const createSpan = (name, parent) => ({
  name,
  parent,
  spanContext: () => ({}),
  updateName (name) { this.name = name },
  setAttributes () {},
  end () { spans.push([this.name, this.parent]) }
})
const within = (name, work) => storage.run(trace.setSpan(ROOT_CONTEXT, createSpan(name)), work)

context.setGlobalContextManager({
  active: () => storage.getStore() ?? ROOT_CONTEXT,
  with: (active, work) => storage.run(active, work)
})
trace.setGlobalTracerProvider({
  getTracer: () => ({ startSpan: (name, _options, parent) => createSpan(name, trace.getSpan(parent).name) })
})

t.test("every call's span is the batch's child, wherever a driver calls `run` from", async (t) => {
  const app = await createApp(t, { transaction: (run) => within('another request', run) })
  app.addHook('onRequest', ({ batch }, _reply, done) => batch ? done() : within('the batch', done))
  app.get('/span', { config: { batchAtomic: true } }, async () => trace.getActiveSpan().parent)
  const member = { url: '/span', group: 'g' }

  const { a } = await run(app, { a: member, b: member, skipped: { url: '/{x}', use: { '{x}': '/a/body/x' } } })

  t.equal(a.body, 'the batch')
  t.strictSame(spans, [['GET /span', 'the batch'], ['GET /span', 'the batch'], ['GET', 'the batch']])
})
