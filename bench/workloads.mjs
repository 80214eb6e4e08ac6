// A workload is what a client sends again and again:
//   requests   are sent one after the other
//   units      is what the CPU time for all of them is divided by: the number of calls, or 1 for a screen
//   verify     gets the body of each response as a buffer, and throws if one is wrong

import assert from 'node:assert/strict'
import { BODIES, ROUTE_VALUES, times } from './bodies.mjs'
import { RESOURCES } from './screens.mjs'

const BATCH_SIZE = 20
const UPLOAD_RECEIPT = JSON.stringify({ length: BODIES.binary.length, lastByte: BODIES.binary.at(-1) })

/** `readBodies` finds the body of each call in the response, as a buffer or as a parsed value. */
function createWorkload (request, calls, expectedBody, readBodies) {
  const isExpected = (body) =>
    Buffer.isBuffer(body) ? body.equals(Buffer.from(expectedBody)) : JSON.stringify(body) === expectedBody
  return {
    requests: [request],
    units: calls,
    verify ([response]) {
      const bodies = readBodies(response)
      assert.equal(bodies.length, calls)
      assert.ok(bodies.every(isExpected), 'A call has a wrong body')
    }
  }
}

const postBatch = (batch) => ({ path: '/batch', body: Buffer.from(JSON.stringify(batch)) })
const repeatCall = (call) => Object.fromEntries(times(BATCH_SIZE, (index) => [`c${index}`, call]))
const buildQueryPath = (name, calls) => `/batch?${times(calls, (index) => `c${index}=/${name}`).join('&')}`
const decodeBody = ({ body, encoding }) => encoding === 'base64' ? Buffer.from(body, encoding) : body

/** multifetch adds a member called `_error` to its results. */
function readNamedResults (response) {
  const { _error, ...results } = JSON.parse(response)
  return Object.values(results).map(decodeBody)
}

// In these functions, `name` is a key of `BODIES`.

export function plainGet (name) {
  return createWorkload({ path: `/${name}` }, 1, BODIES[name], Array.of)
}

export function plainPost () {
  return createWorkload({ path: '/small', body: BODIES.small }, 1, BODIES.small, Array.of)
}

export function plainUpload () {
  const request = { path: '/upload', headers: { 'content-type': 'image/png' }, body: BODIES.binary }
  return createWorkload(request, 1, UPLOAD_RECEIPT, Array.of)
}

export function batchedGets (name, calls = BATCH_SIZE) {
  return createWorkload({ path: buildQueryPath(name, calls) }, calls, BODIES[name], readNamedResults)
}

export function streamedGets (name) {
  const request = { path: buildQueryPath(name, BATCH_SIZE), headers: { accept: 'application/x-ndjson' } }
  const readLines = (response) => String(response).trim().split('\n').map((line) => decodeBody(JSON.parse(line)))
  return createWorkload(request, BATCH_SIZE, BODIES[name], readLines)
}

export function batchedPosts () {
  const batch = repeatCall({ method: 'POST', url: '/small', body: ROUTE_VALUES.small })
  return createWorkload(postBatch(batch), BATCH_SIZE, BODIES.small, readNamedResults)
}

export function batchedUploads () {
  const headers = { 'content-type': 'image/png' }
  const body = BODIES.binary.toString('base64')
  const batch = repeatCall({ method: 'POST', url: '/upload', headers, encoding: 'base64', body })
  return createWorkload(postBatch(batch), BATCH_SIZE, UPLOAD_RECEIPT, readNamedResults)
}

export function fanOut (items) {
  const batch = { ids: `/ids/${items}`, items: { each: '/ids/body', url: '/small?id={id}', use: { '{id}': 'item' } } }
  const readItems = (response) => JSON.parse(response).items.results.map(decodeBody)
  return createWorkload(postBatch(batch), items, BODIES.small, readItems)
}

export function odataGets (name) {
  const batch = { requests: times(BATCH_SIZE, (id) => ({ id, method: 'GET', url: `/${name}` })) }
  const readBodies = (response) => JSON.parse(response).responses.map(({ body }) => Buffer.from(body, 'base64url'))
  return createWorkload(postBatch(batch), BATCH_SIZE, BODIES[name], readBodies)
}

export function facebookGets (name) {
  const batch = { batch: times(BATCH_SIZE, () => ({ relative_url: `/${name}` })) }
  return createWorkload(postBatch(batch), BATCH_SIZE, BODIES[name], (response) => JSON.parse(response).map(decodeBody))
}

export function trpcQueries (name) {
  const path = `/trpc/${times(BATCH_SIZE, () => name).join(',')}?batch=1&input=%7B%7D`
  const readBodies = (response) => JSON.parse(response).map(({ result }) => result.data)
  return createWorkload({ path }, BATCH_SIZE, BODIES[name], readBodies)
}

export function bassmasterGets (name) {
  const batch = { requests: times(BATCH_SIZE, () => ({ method: 'get', path: `/${name}` })) }
  return createWorkload(postBatch(batch), BATCH_SIZE, BODIES[name], JSON.parse)
}

// In these functions, `screen` is `WATERFALL` or `FEED`.

function assertScreen (screen, value) {
  assert.deepEqual(value, screen.fetchPlain((path) => RESOURCES[path]))
}

/** Much of the code behind a screen's batch runs only once for each batch, so V8 takes long to optimise it. */
const SCREEN_WARM_UP_CPU_SECONDS = 10

/** By default the client is a thrifty one, which asks for each URL only once. */
export function plainScreen (screen, { repeatsRequests = false } = {}) {
  const everyPath = []
  screen.fetchPlain((path) => {
    everyPath.push(path)
    return RESOURCES[path]
  })
  const paths = repeatsRequests ? everyPath : [...new Set(everyPath)]
  return {
    requests: paths.map((path) => ({ path })),
    units: 1,
    warmUpCpuSeconds: SCREEN_WARM_UP_CPU_SECONDS,
    verify: (responses) => assertScreen(screen, screen.fetchPlain((path) => JSON.parse(responses[paths.indexOf(path)])))
  }
}

export function batchedScreen (screen) {
  return {
    requests: [postBatch(screen.batch)],
    units: 1,
    warmUpCpuSeconds: SCREEN_WARM_UP_CPU_SECONDS,
    verify: ([response]) => assertScreen(screen, screen.readBatch(JSON.parse(response)))
  }
}

export function graphqlScreen (screen) {
  return {
    requests: [{ path: '/graphql', body: JSON.stringify({ query: screen.query }) }],
    units: 1,
    verify: ([response]) => assertScreen(screen, screen.readQuery(JSON.parse(response).data))
  }
}
