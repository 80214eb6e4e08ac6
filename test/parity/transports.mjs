import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { listen } from '../helpers/app.mjs'
import { createCertificate } from '../helpers/certificates.mjs'

const server = await createCertificate('server')
const client = await createCertificate('client')
const serverTls = { ...server, ca: client.cert, requestCert: true }
const clientTls = { ...client, ca: server.cert }

/** The client keeps one connection alive, so that a request on its own and a batch have the same ports. */
function createHttp1Client (protocol, target) {
  const agent = new protocol.Agent({ keepAlive: true, maxSockets: 1 })
  return {
    close: () => agent.destroy(),
    async send ({ method = 'GET', url, headers, body }) {
      const length = body === undefined ? {} : { 'content-length': body.length }
      const request = protocol.request({ ...target, agent, method, path: url, headers: { ...headers, ...length } })
      const [response] = await once(request.end(body), 'response')
      return { status: response.statusCode, headers: response.headers, body: await buffer(response) }
    }
  }
}

function createHttp2Client (origin, options) {
  const session = http2.connect(origin, options)
  return {
    close: () => session.destroy(),
    async send ({ method = 'GET', url, headers, body }) {
      const length = body === undefined ? {} : { 'content-length': body.length }
      const stream = session.request(
        { ':method': method, ':path': url, ...headers, ...length },
        { endStream: body === undefined }
      )
      if (body !== undefined) stream.end(body)
      const [responseHeaders] = await once(stream, 'response')
      return { status: responseHeaders[':status'], headers: responseHeaders, body: await buffer(stream) }
    }
  }
}

const startListening = async (app) => ({ host: '127.0.0.1', port: new URL(await listen(app)).port })

/** Each transport has the server's options, and a `connect` function that starts the app and creates a client. */
export const TRANSPORTS = {
  'HTTP/1.1': { connect: async (app) => createHttp1Client(http, await startListening(app)) },
  TLS: {
    serverOptions: { https: serverTls },
    connect: async (app) => createHttp1Client(https, { ...await startListening(app), ...clientTls })
  },
  'HTTP/2': {
    serverOptions: { http2: true },
    connect: async (app) => createHttp2Client(await listen(app))
  },
  'HTTP/2 on TLS': {
    serverOptions: { http2: true, https: serverTls },
    connect: async (app) => createHttp2Client(await listen(app), clientTls)
  },
  'Unix socket': {
    async connect (app) {
      const socketPath = join(tmpdir(), `fastify-batch-${process.pid}.sock`)
      await app.listen({ path: socketPath })
      return createHttp1Client(http, { socketPath })
    }
  }
}

export async function connect (t, app, transport = 'HTTP/1.1') {
  const { send, close } = await TRANSPORTS[transport].connect(app)
  t.teardown(async () => {
    close()
    await app.close()
  })
  return send
}
