import { request } from 'node:http'

/** One request to a port on loopback. The body comes as its chunks, since most are only counted. */
export function send (agent, port, { path, body, headers }) {
  return new Promise((resolve, reject) => {
    const options =
      body === undefined
        ? { headers }
        : { method: 'POST', headers: { 'content-type': 'application/json', ...headers } }
    request({ host: '127.0.0.1', port, path, agent, ...options }, (response) => {
      const chunks = []
      response
        .on('data', (chunk) => chunks.push(chunk))
        .on('error', reject)
        .on('end', () => resolve({ status: response.statusCode, headers: response.headers, chunks }))
    }).on('error', reject).end(body)
  })
}
