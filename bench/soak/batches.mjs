// Builds the batches of the soak run, and checks their results. A batch's number decides everything about it.

import assert from 'node:assert/strict'
import { Agent } from 'node:http'
import { send } from '../http.mjs'
import { QUICK_FAULTS, SLOW_FAULTS } from './faults.mjs'

export const CALLS_PER_BATCH = 50
const FAULTS_PER_BATCH = CALLS_PER_BATCH / 10

// These periods are prime, so that each kind of batch meets both dispatchers, with and without streaming.
const BATCHES_PER_SLOW_FAULT = 29
const BATCHES_PER_KEY = 7

/** The fan-out is one entry of the batch, and runs three calls for its items and two for their parents. */
const CALLS_IN_FAN_OUT = 5

export const chooseDispatcher = (number) => number % 2 === 0 ? 'inject' : 'direct'
const isStreamed = (number) => number % 8 < 2

function chooseFault (number, index) {
  const isSlow = index === 0 && number % BATCHES_PER_SLOW_FAULT === 0
  const faults = Object.entries(isSlow ? SLOW_FAULTS : QUICK_FAULTS)
  return faults[(isSlow ? number >> 3 : number + index) % faults.length]
}

/** Each batch has a caller of its own, so that a result which reaches the wrong batch is noticed. */
const createCaller = (number) => ({
  ip: `10.${number >> 16}.${(number >> 8) & 255}.${number & 255}`,
  user: `Bearer ${number}`,
  cookie: `id=${number}`
})

const expectEcho = (expected) => ({ status, body: { serial, ...echo } }) => {
  assert.deepEqual({ status, ...echo }, { status: 200, ...expected })
}

/** Plans a list, and a fan-out over it whose rows have a condition and a selection. */
function planFanOut (number, caller) {
  const echo = (pointer) => ({ url: '/echo/{id}', use: { '{id}': pointer }, select: ['/body/token', '/body/user'] })
  const calls = { self: echo('row/id'), parent: { ...echo('row/parent'), when: 'row/parent' } }
  const selected = (id) => ({ status: 200, headers: {}, body: { token: `${number}-${id}`, user: caller.user } })
  const rows = [
    { self: selected('a'), parent: selected('parent-a') },
    { self: selected('b'), parent: { status: 412, headers: {}, skipped: true } },
    { self: selected('c'), parent: selected('parent-c') }
  ]
  return [
    { name: 'list', call: { url: `/list/${number}`, select: [] }, check: ({ body }) => assert.equal(body, undefined) },
    {
      name: 'fanOut',
      call: { each: '/list/body', as: 'row', calls },
      check: (result) => assert.deepEqual(result.rows, rows)
    }
  ]
}

/** Plans a batch. Each of its `entries` has a name, a call, and a function that checks the call's result. */
function planBatch (number) {
  const caller = createCaller(number)
  const token = `${number}-login`
  const entries = [
    {
      name: 'login',
      call: { method: 'POST', url: `/echo/${token}`, body: { setCookie: true } },
      check: expectEcho({ ...caller, name: 'login', token })
    },
    {
      name: 'next',
      call: { url: '/echo/{token}', use: { '{token}': '/login/body/token' } },
      check: expectEcho({ ...caller, name: 'next', token, cookie: `${caller.cookie}; last=${token}` })
    },
    ...planFanOut(number, caller)
  ]
  for (let index = 0; index < FAULTS_PER_BATCH; index++) {
    const [route, { status }] = chooseFault(number, index)
    const check = (result) => assert.equal(result.status, status, route)
    entries.push({ name: `fault${index}`, call: `/${route}`, check })
  }
  while (entries.length - 1 + CALLS_IN_FAN_OUT < CALLS_PER_BATCH) {
    const name = `call${entries.length}`
    const token = `${number}-${entries.length}`
    entries.push({ name, call: `/echo/${token}`, check: expectEcho({ ...caller, name, token }) })
  }

  const headers = { 'x-forwarded-for': caller.ip, authorization: caller.user, cookie: caller.cookie }
  if (isStreamed(number)) headers.accept = 'application/x-ndjson'
  if (number % BATCHES_PER_KEY === 0) headers['idempotency-key'] = `key-${number}`
  const body = JSON.stringify(Object.fromEntries(entries.map(({ name, call }) => [name, call])))
  return { entries, request: { path: `/${chooseDispatcher(number)}`, headers, body }, cookie: `last=${token}; Path=/` }
}

function parseResults ({ headers, chunks }) {
  const text = Buffer.concat(chunks).toString()
  if (!headers['content-type'].includes('ndjson')) return Object.entries(JSON.parse(text))
  return text.trimEnd().split('\n').map((line) => JSON.parse(line)).map((result) => [result.name, result])
}

async function sendAndCheck (agent, port, { entries, request, cookie }) {
  const response = await send(agent, port, request)
  assert.equal(response.status, 200)

  const results = parseResults(response)
  assert.equal(results.length, entries.length)
  const resultsByName = new Map(results)
  for (const { name, check } of entries) check(resultsByName.get(name))
  const login = resultsByName.get('login')
  assert.deepEqual(response.headers['set-cookie'], login.cookiesDropped ? undefined : [cookie])
  return { serial: login.body.serial, replayed: response.headers['idempotent-replayed'] }
}

/** Sends a batch and checks every result. A batch with a key is sent twice, and must run only once. */
export async function checkBatch (agent, port, number) {
  const batch = planBatch(number)
  if (batch.request.headers['idempotency-key'] === undefined) {
    await sendAndCheck(agent, port, batch)
    return
  }
  // Each worker has its own memory store, so both requests must use one connection.
  const oneConnection = new Agent({ keepAlive: true, maxSockets: 1 })
  const first = await sendAndCheck(oneConnection, port, batch)
  const repeat = await sendAndCheck(oneConnection, port, batch)
  oneConnection.destroy()
  assert.deepEqual(repeat, { serial: first.serial, replayed: 'true' })
}
