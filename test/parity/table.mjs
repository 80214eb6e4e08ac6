import { Readable } from 'node:stream'

const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))
const json = { 'content-type': 'application/json' }

/** Lists what a hook or handler can learn about its request, apart from the headers that differ on HTTP/2. */
export function describeRequest (request) {
  const { method, url, originalUrl, params, query, ip, ips, host, hostname, port, protocol, socket, body } = request
  const headers = Object.entries(request.headers).filter(([name]) => !/^(?::|host$|connection$)/.test(name))
  const { remoteAddress, remotePort, remoteFamily, localAddress, localPort, encrypted, authorized } = socket
  return {
    request: {
      method,
      url,
      originalUrl,
      params,
      query,
      ip,
      ips,
      host,
      hostname,
      port,
      protocol,
      route: request.routeOptions.url
    },
    headers: Object.fromEntries(headers.sort()),
    body: Buffer.isBuffer(body) ? body.toString('hex') : body,
    socket: { remoteAddress, remotePort, remoteFamily, localAddress, localPort, encrypted, authorized },
    server: { isOwn: socket.server === request.server.server, hasRead: socket.bytesRead > 0 },
    tls: socket.getPeerCertificate && {
      subject: socket.getPeerCertificate().subject.CN,
      protocol: socket.getProtocol()
    }
  }
}

export async function addRoutes (app) {
  app.addContentTypeParser('application/octet-stream', { parseAs: 'buffer' }, async (_request, body) => body)
  app.all('/saw/:id', async (request) => ({ early: request.early, late: describeRequest(request) }))
  app.get('/text', async () => 'héllo')
  app.get('/big-integer', async (_request, reply) =>
    reply.type('application/json').send('{ "n": 12345678901234567890 }\n')
  )
  app.get('/binary', async (_request, reply) => reply.type('image/png').send(ALL_BYTES))
  // This body is larger than one slice of a batch's response, and than HTTP/2's first window.
  app.get('/large', async () => ({ text: 'é'.repeat(40_000) }))
  app.get('/status/:code', async ({ params }, reply) => reply.code(params.code).send())
  app.get('/redirect', async (_request, reply) => reply.redirect('/text'))
  app.get('/cookies', async (_request, reply) =>
    reply.headers({ 'set-cookie': ['a=1; Path=/', 'b=2; Path=/; HttpOnly'], link: ['a', 'b'], 'x-n': 7 }).send('ok')
  )
  app.get('/throw', async () => { throw Object.assign(new Error('teapot'), { statusCode: 418 }) })
  // A call's writer is paused after every 256 writes, and its chunks are merged after as many.
  app.get('/stream', async () => Readable.from(Array.from({ length: 600 }, (_, index) => `${index},`)))
  app.get(
    '/web',
    async () => new Response(new Blob(['a', 'b']).stream(), { status: 201, headers: { 'content-type': 'text/x' } })
  )
  app.get('/trailer', async (_request, reply) => reply.trailer('x-sum', async () => '1').send('body'))
  app.get('/hijack', (_request, reply) => {
    reply.hijack().raw.writeHead(202, { 'Content-Type': 'text/plain', 'X-Raw': 'yes' })
    reply.raw.write('6869', 'hex', () => reply.raw.write(new Uint8Array([33]), () => reply.raw.end('!')))
  })
  app.get('/hints', async (_request, reply) => reply.writeEarlyHints({ link: '</a.css>; rel=preload' }).send('hinted'))
  // Each of the many apps would otherwise set up Ajv for this one schema.
  const validatorCompiler = () => (body) => 'n' in body || { error: new Error('"n" is missing') }
  app.post('/checked', { bodyLimit: 20, schema: { body: {} }, validatorCompiler }, async ({ body }) => body)
  app.get('/versioned', { constraints: { version: '1.0.0' } }, async () => 'one')
  app.get('/versioned', { constraints: { version: '2.1.0' } }, async () => 'two')
}

/** Each request comes with the status that it must have, so that two equal failures cannot pass for parity. */
export const REQUESTS = [
  [200, { url: '/saw/a%20b?x=1&x=2&y=%C3%A9' }],
  [200, { url: '/saw/1', headers: { accept: 'text/html', 'if-none-match': '"x"', range: 'bytes=0-1' } }],
  [200, { url: '/old/1' }],
  [200, { method: 'HEAD', url: '/text' }],
  [200, { method: 'DELETE', url: '/saw/1' }],
  [200, { method: 'OPTIONS', url: '/saw/1' }],
  ...['{"a":[1]}', '0', 'false', 'null', '""'].map((body) => [
    200,
    { method: 'POST', url: '/saw/1', headers: json, body }
  ]),
  [200, { method: 'PUT', url: '/saw/1', headers: { 'content-type': 'text/plain' }, body: 'é' }],
  [200, { method: 'PUT', url: '/saw/1', headers: { 'content-type': 'text/plain' }, body: '' }],
  [200, { method: 'PATCH', url: '/saw/1', headers: { 'content-type': 'application/octet-stream' }, body: ALL_BYTES }],
  ...['/text', '/big-integer', '/binary', '/large', '/cookies', '/stream', '/trailer', '/hints'].map((url) => [
    200,
    { url }
  ]),
  ...[200, 204, 304, 599].map((status) => [status, { url: `/status/${status}` }]),
  [201, { url: '/web' }],
  [202, { url: '/hijack' }],
  [302, { url: '/redirect' }],
  [418, { url: '/throw' }],
  [404, { url: '/missing' }],
  [400, { url: '/saw/%zz' }],
  [400, { method: 'HEAD', url: '/saw/%zz' }],
  [200, { url: '/versioned', headers: { 'accept-version': '1.x' } }],
  [200, { url: '/versioned', headers: { 'accept-version': '2.x' } }],
  [404, { url: '/versioned', headers: { 'accept-version': '3.x' } }],
  [400, { method: 'POST', url: '/checked', headers: json, body: '{}' }],
  [400, { method: 'POST', url: '/checked', headers: json, body: '{"n":' }],
  [400, { method: 'POST', url: '/checked', headers: json, body: '{"__proto__":{}}' }],
  [413, { method: 'POST', url: '/checked', headers: json, body: `{"n":"${'x'.repeat(20)}"}` }],
  [415, { method: 'POST', url: '/checked', headers: { 'content-type': 'text/csv' }, body: 'n' }]
]
