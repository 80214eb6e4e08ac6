import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'

export const DISPATCHERS = ['inject', 'direct']
export const JSON_TYPE = 'application/json; charset=utf-8'
export const NDJSON = { accept: 'application/x-ndjson' }

/** One subtest for each dispatcher. */
export function testBoth (t, name, run) {
  for (const dispatch of DISPATCHERS) t.test(`${name} (${dispatch})`, (t) => run(t, dispatch))
}

/**
 * An app with the plugin and a few routes. `app.ran` lists the calls that reached a handler, and `app.logs` the log.
 * `/reply` answers with the `status`, `type` and `body` (or `hex` bytes) that its query names.
 */
export async function createApp (t, options = {}, serverOptions = {}) {
  const logs = []
  const stream = { write: (line) => logs.push(JSON.parse(line)) }
  const app = Fastify({ logger: { stream }, forceCloseConnections: true, ...serverOptions })
  t.teardown(() => app.close())
  Object.assign(app, { logs, ran: [] })
  app.addHook('preHandler', async (request) => {
    if (request.batch) app.ran.push(request.batch.name)
  })
  await app.register(batchPlugin, options)

  app.get('/foo', async () => ({ foo: 1 }))
  app.get('/bar', async () => ({ bar: 2 }))
  app.get('/hang', () => {})
  app.all('/reply', async ({ query: { status = 200, type, body, hex, ...headers } }, reply) => {
    reply.hijack().raw.writeHead(Number(status), { ...type && { 'content-type': type }, ...headers })
    reply.raw.end(hex === undefined ? body : Buffer.from(hex, 'hex'))
  })
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers()
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request, body) => body)
    for (const url of ['/echo', '/echo/*', '/api/echo', '/api/echo/*']) scope.all(url, async (request) => echo(request))
  })
  return app
}

const echo = ({ method, url, query, headers, body }) => ({
  method,
  url,
  query,
  headers,
  text: body?.toString(),
  hex: body?.toString('hex')
})

export const replyUrl = (query) => `/reply?${new URLSearchParams(query)}`
export const jsonUrl = (body) =>
  replyUrl({ type: 'application/json', body: typeof body === 'string' ? body : JSON.stringify(body) })

/** Posts a batch, given as a value or as its exact text or bytes. */
export function post (app, batch, headers = {}, url = '/batch') {
  const payload = typeof batch === 'string' || Buffer.isBuffer(batch) ? batch : JSON.stringify(batch)
  return app.inject({ method: 'POST', url, headers: { 'content-type': 'application/json', ...headers }, payload })
}

export async function run (app, batch, headers, url) {
  const response = await post(app, batch, headers, url)
  if (response.statusCode !== 200) throw new Error(`The batch was refused: ${response.body}`)
  return response.json()
}

export const statuses = (results) =>
  Object.fromEntries(Object.entries(results).map(([name, { status }]) => [name, status]))

/** Asserts that a batch was refused whole, in Fastify's error shape or in the vendors'. */
export function assertRefused (t, app, response, status, code, message) {
  const body = response.json()
  const error = typeof body.error === 'object' ? body.error : body
  t.strictSame(
    [response.statusCode, error.code, app.ran],
    [status, `FST_BATCH_${code}`, []],
    `refused with nothing run: ${error.message}`
  )
  t.match(error.message, message)
}

export const listen = (app) => app.listen({ host: '127.0.0.1', port: 0 })

/** A promise with its `resolve` on it. */
export function signal () {
  let fire
  return Object.assign(new Promise((resolve) => { fire = resolve }), { fire })
}

/** Waits for a condition that no event announces. */
export async function until (condition) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 5))
}

/** Makes `count` calls named c0, c1 and so on. */
export const manyCalls = (count, call) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`c${index}`, call(index)]))

/** The plugin with more options, for a recipe that registers it. */
export const pluginWith = (more) => async (scope, options) => { scope.register(batchPlugin, { ...options, ...more }) }

/** The lines of a streamed batch. */
export const linesOf = ({ body }) => String(body).split('\n').slice(0, -1).map((line) => JSON.parse(line))
