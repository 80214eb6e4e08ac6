import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'

export const DISPATCHERS = ['inject', 'direct']
export const JSON_TYPE = 'application/json; charset=utf-8'
export const NDJSON = { accept: 'application/x-ndjson' }

/** Declares a subtest twice, once for each dispatcher. */
export function testBoth (t, name, test) {
  for (const dispatch of DISPATCHERS) t.test(`${name} (${dispatch})`, (t) => test(t, dispatch))
}

/**
 * Creates an app with the plugin and a few routes, and closes it when the test ends. `app.ran` lists the names of the
 * calls that reached a handler, and `app.logs` holds the parsed log lines.
 *
 * - `/foo` and `/bar` answer with small objects, and `/hang` never answers.
 * - `/reply` answers with the `status`, `type`, `body` (or `hex` bytes) and headers that its query names.
 * - `/echo` answers with a description of the request that it received.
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
    for (const url of ['/echo', '/echo/*', '/api/echo', '/api/echo/*']) scope.all(url, describeRequest)
  })
  return app
}

const describeRequest = async ({ method, url, query, headers, body }) => ({
  method,
  url,
  query,
  headers,
  text: body?.toString(),
  hex: body?.toString('hex')
})

/** Builds a URL for `/reply`. */
export const replyUrl = (query) => `/reply?${new URLSearchParams(query)}`

/** Builds a URL that answers with the given JSON, which is a value or its exact text. */
export const jsonUrl = (body) =>
  replyUrl({ type: 'application/json', body: typeof body === 'string' ? body : JSON.stringify(body) })

/** Posts a batch, given as a value or as its exact text or bytes. */
export function post (app, batch, headers = {}, url = '/batch') {
  const payload = typeof batch === 'string' || Buffer.isBuffer(batch) ? batch : JSON.stringify(batch)
  return app.inject({ method: 'POST', url, headers: { 'content-type': 'application/json', ...headers }, payload })
}

/** Posts a batch and returns its parsed results. It throws if the batch is refused. */
export async function run (app, batch, headers, url) {
  const response = await post(app, batch, headers, url)
  if (response.statusCode !== 200) throw new Error(`The batch was refused: ${response.body}`)
  return response.json()
}

/** Maps each call's name to its status. */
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

/** Listens on a free loopback port, and resolves to the origin. */
export const listen = (app) => app.listen({ host: '127.0.0.1', port: 0 })

/** Creates a promise that the test resolves by calling its `fire` method. */
export function signal () {
  let fire
  return Object.assign(new Promise((resolve) => { fire = resolve }), { fire })
}

/** Polls until a condition holds. Prefer to wait for an event where there is one. */
export async function until (condition) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 5))
}

/** Makes `count` calls named c0, c1 and so on. */
export const manyCalls = (count, call) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`c${index}`, call(index)]))

/** Wraps the plugin so that a test can add options to a recipe that registers the plugin itself. */
export const pluginWith = (extraOptions) => async (scope, options) => {
  scope.register(batchPlugin, { ...options, ...extraOptions })
}

/** Parses the NDJSON lines of a streamed batch. */
export const parseLines = ({ body }) => String(body).split('\n').slice(0, -1).map((line) => JSON.parse(line))
