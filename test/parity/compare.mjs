import { isDeepStrictEqual } from 'node:util'

/** A batch never shows these headers among a call's. Cookies are compared on the batch's own response. */
const LEFT_OUT = /^(?::status|date|connection|keep-alive|transfer-encoding|trailer|set-cookie)$/

/** Sends calls as a POST batch, with the `send` function of a transport. */
export async function sendBatch (send, calls, headers = {}, url = '/batch') {
  const response = await send({
    method: 'POST',
    url,
    headers: { ...headers, 'content-type': 'application/json' },
    body: Buffer.from(JSON.stringify(calls))
  })
  return { ...response, results: JSON.parse(response.body) }
}

/** Asserts the parity of one request, and resolves to the response that it gets on its own. */
export async function assertParity (t, send, request, options) {
  const [alone] = await assertParityOfAll(t, send, [request], options)
  return alone
}

/**
 * Sends the requests as one batch to each of the `batchUrls`, and then each on its own. Asserts that both ways give the
 * same statuses, headers, cookies and bytes. A request's `headers` go on its call, and `callerHeaders` go on the batch.
 * Resolves to the responses that the requests get on their own.
 */
export async function assertParityOfAll (t, send, requests, { callerHeaders, batchUrls = ['/batch'] } = {}) {
  const calls = Object.fromEntries(requests.map((request, index) => [`call${index}`, buildCall(request)]))
  // The batches go first, because a request that fails to parse closes its connection, and so changes the port.
  const batches = new Map()
  for (const batchUrl of batchUrls) batches.set(batchUrl, await sendBatch(send, calls, callerHeaders, batchUrl))
  const responses = []
  for (const { method, url, headers, body } of requests) {
    const bytes = body === undefined ? undefined : Buffer.from(body)
    responses.push(await send({ method, url, headers: { ...callerHeaders, ...headers }, body: bytes }))
  }

  const cookies = responses.flatMap(({ headers }) => headers['set-cookie'] ?? [])
  for (const [batchUrl, batch] of batches) {
    assertEqual(t, batch.headers['set-cookie'] ?? [], cookies, `the cookies at ${batchUrl}`)
    Object.entries(calls).forEach(([name, { method, url }], index) => {
      const { status, headers } = batch.results[name]
      const found = { status, headers, body: readCallBody(batch.results, name, batch.body) }
      assertEqual(t, found, describeResponse(responses[index], method), `${method} ${url} at ${batchUrl}`)
    })
  }
  return responses
}

function buildCall ({ method = 'GET', url, headers, body }) {
  if (body === undefined) return { method, url, headers }
  return { method, url, headers, encoding: 'base64', body: Buffer.from(body).toString('base64') }
}

/** `t.strictSame` formats both values even when they are equal, which is slow for a large body. */
function assertEqual (t, found, expected, message) {
  if (isDeepStrictEqual(found, expected)) t.pass(message)
  else t.strictSame(found, expected, message)
}

function describeResponse ({ status, headers, body }, method) {
  const isShown = ([name]) => !LEFT_OUT.test(name) && (name !== 'content-length' || method === 'HEAD')
  return { status, headers: Object.fromEntries(Object.entries(headers).filter(isShown)), body: body.toString('latin1') }
}

/** Returns the body of a call with one character for each byte. `results` is the parsed form of `batchBytes`. */
export function readCallBody (results, name, batchBytes) {
  const { headers, encoding, body } = results[name]
  if (body === undefined) return ''
  if (encoding === 'base64') return Buffer.from(body, 'base64').toString('latin1')
  const isInlineJson = encoding === undefined && /json/.test(headers['content-type'])
  if (!isInlineJson) return Buffer.from(body).toString('latin1')

  // Parsing would change the spacing and the large numbers of JSON, so it is cut out of the batch's bytes.
  const names = Object.keys(results)
  const nextName = names[names.indexOf(name) + 1]
  const start = batchBytes.indexOf('"body":', batchBytes.indexOf(`"${name}":{`)) + '"body":'.length
  const end = nextName === undefined ? batchBytes.length - '}}'.length : batchBytes.indexOf(`},"${nextName}":{`)
  return batchBytes.toString('latin1', start, end)
}
