import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { finished } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { send } from '../http.mjs'
import { LIMITS, QUICK_FAULTS, SLOW_FAULTS } from './faults.mjs'

export const CALLS_PER_BATCH = 50
const FAULTS_PER_BATCH = CALLS_PER_BATCH / 10

const pick = (faults, number) => Object.entries(faults)[number % Object.keys(faults).length]

/** Batch `number` as `[name, call, check]` rows, with headers that no other batch has. */
function planBatch (number) {
  const caller = {
    ip: `10.${number >> 16}.${(number >> 8) & 255}.${number & 255}`,
    user: `Bearer ${number}`,
    cookie: `id=${number}`
  }
  const echoes = (name, token, cookie = caller.cookie) => ({ status, body }) =>
    assert.deepEqual({ status, ...body }, { status: 200, name, token, ...caller, cookie })

  const login = `${number}-login`
  const rows = [
    ['login', { method: 'POST', url: `/echo/${login}`, body: { setCookie: true } }, echoes('login', login)],
    [
      'next',
      { url: '/echo/{token}', use: { '{token}': '/login/body/token' } },
      echoes('next', login, `${caller.cookie}; last=${login}`)
    ]
  ]
  for (let index = 0; index < FAULTS_PER_BATCH; index++) {
    const [fault, [expected]] =
      index === 0 && number % 29 === 0 ? pick(SLOW_FAULTS, number >> 3) : pick(QUICK_FAULTS, number + index)
    rows.push([`fault${index}`, `/${fault}`, ({ status }) => assert.equal(status, expected, fault)])
  }
  while (rows.length < CALLS_PER_BATCH) {
    const [name, token] = [`call${rows.length}`, `${number}-${rows.length}`]
    rows.push([name, `/echo/${token}`, echoes(name, token)])
  }
  return {
    rows,
    cookie: `last=${login}; Path=/`,
    headers: { 'x-forwarded-for': caller.ip, authorization: caller.user, cookie: caller.cookie }
  }
}

const pathOf = (number) => number % 2 === 0 ? '/inject' : '/direct'

/** Sends one batch, and checks every result against its name and its caller. One in four is streamed. */
export async function checkBatch (agent, port, number) {
  const { rows, headers, cookie } = planBatch(number)
  const streamed = number % 8 < 2
  const body = JSON.stringify(Object.fromEntries(rows))
  const response = await send(agent, port, {
    path: pathOf(number),
    body,
    headers: { ...headers, ...(streamed && { accept: 'application/x-ndjson' }) }
  })
  assert.equal(response.status, 200)

  const text = Buffer.concat(response.chunks).toString()
  const results = streamed
    ? text.trimEnd().split('\n').map((line) => JSON.parse(line)).map((result) => [result.name, result])
    : Object.entries(JSON.parse(text))
  assert.equal(results.length, rows.length)
  const byName = new Map(results)
  for (const [name, , check] of rows) check(byName.get(name))
  assert.deepEqual(response.headers['set-cookie'], byName.get('login').cookiesDropped ? undefined : [cookie])
}

/** Sends a batch that cannot end soon, and hangs up once its first result is in. */
export function hangUp (port, number) {
  const path = `${pathOf(number)}?ok=/echo/1&${Object.keys(SLOW_FAULTS).map((name) => `${name}=/${name}`).join('&')}`
  return new Promise((resolve, reject) => {
    request(
      { host: '127.0.0.1', port, path, agent: false, headers: { accept: 'application/x-ndjson' } },
      (response) => {
        response.destroy()
        resolve()
      }
    )
      .on('error', reject)
      .end()
  })
}

/** Asks for 100 bodies of 300 KB in a request of 1 KB, and gives the response unread. */
export async function openLarge (port, number, streamed) {
  const path = `${pathOf(number)}-large?${Array.from({ length: 100 }, (_, index) => `${index}=/large`).join('&')}`
  const headers = streamed ? { accept: 'application/x-ndjson' } : {}
  const [response] = await once(request({ host: '127.0.0.1', port, path, agent: false, headers }).end(), 'response')
  return response.on('error', () => {})
}

/** Reads nothing for longer than the server waits, and checks that it has been dropped. */
export async function stall (port, number) {
  const response = await openLarge(port, number, number % 4 < 2)
  await sleep(LIMITS.timeout * 2)
  await assert.rejects(finished(response.resume()), 'a stalled reader was not dropped')
}
