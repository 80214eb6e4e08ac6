// These clients misbehave on purpose: they hang up early, or never read their response.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { finished } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { chooseDispatcher } from './batches.mjs'
import { LIMITS, SLOW_FAULTS } from './faults.mjs'

const NDJSON = { accept: 'application/x-ndjson' }

async function openResponse (port, path, headers) {
  const [response] = await once(request({ host: '127.0.0.1', port, path, headers, agent: false }).end(), 'response')
  return response.on('error', () => {})
}

/** Sends a batch that cannot end soon, and hangs up as soon as its response begins. */
export async function hangUp (port, number) {
  const slowCalls = Object.keys(SLOW_FAULTS).map((name) => `${name}=/${name}`).join('&')
  const response = await openResponse(port, `/${chooseDispatcher(number)}?ok=/echo/1&${slowCalls}`, NDJSON)
  response.destroy()
}

/** Asks for 100 bodies of 300 KB in a request of 1 KB, and returns the response unread. */
export function requestLargeBatch (port, dispatch, headers) {
  const calls = Array.from({ length: 100 }, (_, index) => `${index}=/large`).join('&')
  return openResponse(port, `/${dispatch}-large?${calls}`, headers)
}

/** Reads nothing for longer than the server waits, and checks that the server has closed the connection. */
export async function stall (port, number) {
  const response = await requestLargeBatch(port, chooseDispatcher(number), number % 4 < 2 ? NDJSON : {})
  await sleep(LIMITS.timeout * 2)
  await assert.rejects(finished(response.resume()), 'a stalled reader was not dropped')
}
