const LEFT_OUT = /^(?::status|date|connection|keep-alive|transfer-encoding|trailer|set-cookie)$/

/** Sends calls as a POST batch over a transport's `send`. */
export async function sendBatch (send, calls, headers = {}, url = '/batch') {
  const response = await send({
    method: 'POST',
    url,
    headers: { ...headers, 'content-type': 'application/json' },
    body: Buffer.from(JSON.stringify(calls))
  })
  return { ...response, results: JSON.parse(response.body) }
}

/**
 * Sends a request directly and in a batch, and asserts that both give the same status, headers, cookies and bytes.
 * `headers` are the call's own, and `callerHeaders` go on the batch. Returns the direct response.
 */
export async function assertParity (t, send, request, { callerHeaders, batchUrl, volatile = [] } = {}) {
  const { method = 'GET', url, headers, body } = request
  const bytes = body === undefined ? undefined : Buffer.from(body)
  const direct = await send({ method, url, headers: { ...callerHeaders, ...headers }, body: bytes })
  const call = { method, url, headers, ...bytes && { encoding: 'base64', body: bytes.toString('base64') } }
  const batch = await sendBatch(send, { call }, callerHeaders, batchUrl)
  const result = batch.results.call

  const steady = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => !volatile.includes(name)))
  const shown = Object.entries(direct.headers).filter(
    ([name]) => !LEFT_OUT.test(name) && (name !== 'content-length' || method === 'HEAD')
  )
  t.strictSame(
    {
      status: result.status,
      headers: steady(result.headers),
      cookies: batch.headers['set-cookie'],
      body: bodyOf(result, batch.body)
    },
    {
      status: direct.status,
      headers: steady(Object.fromEntries(shown)),
      cookies: direct.headers['set-cookie'],
      body: direct.body.toString('latin1')
    },
    `${method} ${url}`
  )
  return direct
}

/** The bytes of the only result of a batch, one character each. */
export function bodyOf ({ headers, encoding, body }, batchBytes) {
  if (body === undefined) return ''
  if (encoding === 'base64') return Buffer.from(body, 'base64').toString('latin1')
  const isInline = encoding === undefined && /json/.test(headers['content-type'])
  return (
    isInline ? batchBytes.subarray(batchBytes.indexOf('"body":') + '"body":'.length, -2) : Buffer.from(body)
  ).toString('latin1')
}
