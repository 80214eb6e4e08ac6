import { once } from 'node:events'
import { createServer, request } from 'node:http'

/** A proxy that passes `/api/*` on as `/*`, and answers anything else itself. */
export async function startPrefixProxy (t, origin) {
  const proxy = createServer((req, res) => {
    if (!req.url.startsWith('/api/')) return res.end(`the proxy's ${req.url}`)
    const options = { method: req.method, headers: req.headers }
    req.pipe(request(origin + req.url.slice('/api'.length), options, (answer) => {
      answer.pipe(res.writeHead(answer.statusCode, answer.headers))
    }))
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => proxy.close().closeAllConnections())
  return `http://127.0.0.1:${proxy.address().port}`
}
