// Finds the size from which uploads are slower in a batch than alone. The fetch client's limit for a binary body rests
// on the table that this prints, which is in docs/performance.md.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { median, printTable, readArguments } from '../report.mjs'
import { measureBothProtocols, ROUND_TRIP_MS } from './protocols.mjs'

const SIZES_IN_KIB = [1, 4, 8, 16, 32, 64, 100]

async function measure ({ app, page }, bytes, sender) {
  app.requests = 0
  const { time, values } = await page.evaluate(`runUploads(${bytes}, '${sender}')`)
  assert.ok(values.every((length) => length === bytes), 'An upload arrived with another length')
  assert.equal(app.requests < values.length, sender === 'client', 'The client, and only the client, must send batches')
  await sleep(ROUND_TRIP_MS)
  return time
}

/** Resolves to the time in batches relative to the time alone, for each size. */
async function measureRound (setUp) {
  const ratios = []
  for (const size of SIZES_IN_KIB) {
    ratios.push(await measure(setUp, size * 1024, 'client') / await measure(setUp, size * 1024, 'plain'))
  }
  return ratios
}

const roundsByProtocol = await measureBothProtocols(readArguments(15).rounds, measureRound)
const rows = Array.from(roundsByProtocol, ([protocol, rounds]) =>
  [protocol, ...SIZES_IN_KIB.map((_, index) => median(rounds.map((ratios) => ratios[index])))])
const head = ['size of each upload', ...SIZES_IN_KIB.map((size) => `${size} KiB`)]
printTable('The time of 20 uploads in batches, relative to plain `fetch`', head, rows)
