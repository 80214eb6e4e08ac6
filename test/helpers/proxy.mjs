import { once } from 'node:events'
import { createServer, request } from 'node:http'

/** Starts a proxy that passes `/api/*` on as `/*`, and answers anything else itself. Resolves to its origin. */
export async function startPrefixProxy (t, origin) {
  const proxy = createServer((req, res) => {
    if (!req.url.startsWith('/api/')) return res.end(`the proxy's ${req.url}`)
    const options = { method: req.method, headers: req.headers }
    req.pipe(request(origin + req.url.slice('/api'.length), options, (response) => {
      response.pipe(res.writeHead(response.statusCode, response.headers))
    }))
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => proxy.close().closeAllConnections())
  return `http://127.0.0.1:${proxy.address().port}`
}
