// Requests that must have the same outcome through the client as with plain `fetch`. This file runs in browsers too.

const json = { 'content-type': 'application/json' }
const post = (body, headers) => ({ method: 'POST', body, headers })

function createForm () {
  const data = new FormData()
  data.set('title', 'é')
  data.set('file', new Blob([new Uint8Array([0, 255, 13, 10])]), 'a.bin')
  return data
}

/** Each row has the status that the request must get, or the name of its error, and then the arguments of `fetch`. */
export const requests = () => [
  [200, '/json'],
  [200, '/json#fragment'],
  [200, '/json-string'],
  [200, '/not-json'],
  [200, '/text'],
  [200, '/binary'],
  [200, '/text', { method: 'HEAD' }],
  [200, '/status/200'],
  [200, '/header-bytes'],
  [999, '/odd-status'],
  [204, '/status/204'],
  [205, '/status/205'],
  [300, '/status/300'],
  [302, '/status/302'],
  [404, '/missing'],
  [500, '/throw'],
  [200, '/saw?q=a b&r=é', { headers: { accept: 'text/x', 'if-match': '"1"' } }],
  [200, '/saw', post('{"n":12345678901234567890}', json)],
  [200, '/saw', post(' {"spaced": 1}\n', json)],
  [200, '/saw', post('{"broken', json)],
  [200, '/saw', post('plain é')],
  [200, '/saw', post('')],
  [200, '/saw', post(new Blob(['blob'], { type: 'text/x' }))],
  [200, '/saw', { headers: { 'if-match': '"Zo\xeb"' } }],
  [200, '/saw', post(new Uint8Array([0, 255, 128]), { 'content-type': 'image/png' })],
  [200, '/saw', post(new URLSearchParams({ a: 'b c' }))],
  [200, '/saw', post(createForm())],
  [200, '/saw', { method: 'DELETE' }],
  ...[301, 302, 303, 307, 308].flatMap((status) => [
    [200, `/redirect/${status}?to=/saw`],
    [200, `/redirect/${status}?to=/saw`, post('kept?')],
    [200, `/redirect/${status}?to=/saw`, { method: 'PUT', body: 'kept?' }]
  ]),
  [200, '/redirect/302?to=/redirect/302%3Fto=../text'],
  ['TypeError', '/redirect/302?to=data:,hello'],
  ['TypeError', '/loop']
]

const CONNECTION_HEADER = /^(?:date|connection|keep-alive|content-length|transfer-encoding)$/

/** Lists all that a caller can tell about the outcome of a fetch, except the headers that belong to a connection. */
export async function describeOutcome (fetching) {
  try {
    const response = (await fetching).clone()
    const { status, ok, url, redirected, type, body, bodyUsed } = response
    const headers = [...response.headers].filter(([name]) => !CONNECTION_HEADER.test(name))
    const bytes = new Uint8Array(await response.arrayBuffer()).join()
    const has = { body: body !== null, date: response.headers.has('date') }
    return { status, ok, url, redirected, type, bodyUsed, has, headers, bytes }
  } catch (error) {
    return { status: error.name }
  }
}
