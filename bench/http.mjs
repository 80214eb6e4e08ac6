import { request } from 'node:http'

export const JSON_TYPE = 'application/json; charset=utf-8'

/**
 * Sends one request to a port on loopback, as a POST if it has a body. The response's body is left in its chunks,
 * because most responses are only counted.
 */
export function send (agent, port, { path, body, headers }) {
  const options = body === undefined
    ? { headers }
    : { method: 'POST', headers: { 'content-type': 'application/json', ...headers } }
  return new Promise((resolve, reject) => {
    const outgoing = request({ host: '127.0.0.1', port, path, agent, ...options }, (response) => {
      const chunks = []
      response.on('data', (chunk) => chunks.push(chunk))
      response.on('error', reject)
      response.on('end', () => resolve({ status: response.statusCode, headers: response.headers, chunks }))
    })
    outgoing.on('error', reject).end(body)
  })
}
