// Prints the browser's tables of docs/performance.md. Option: --rounds N.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { createCertificate } from '../../test/helpers/certificates.mjs'
import { startSlowLink } from './link.mjs'
import { atMost, median, printTable, printTargets, readArguments } from '../report.mjs'
import { launch } from './chromium.mjs'
import { startServer } from './server.mjs'

const ROUND_TRIP = 50
const WARM_UP_ROUNDS = 3
const PROTOCOLS = ['HTTP/1.1', 'HTTP/2']

const SCENARIOS = {
  waterfall: { label: 'waterfall of 1 + 1 + 20', ways: ['plain', 'client', 'pipeline'] },
  small: { label: '30 x 2 KB', ways: ['plain', 'client', 'stream'] },
  repeat: { label: 'the same again, with ETags', ways: ['plain', 'client', 'revalidate'] },
  json: { label: '20 x 100 KB JSON', ways: ['plain', 'client'] },
  binary: { label: '20 x 100 KB binary', ways: ['plain', 'client'] },
  upload: { label: '20 x 100 KB upload', ways: ['plain', 'client'] }
}

const ratioOf = (scenario, figure, way, to = 'plain') => (round) =>
  round[scenario][way][figure] / round[scenario][to][figure]

/** Judged on HTTP/2. */
const TARGETS = [
  { label: 'time, pipeline, to plain', ratio: ratioOf('waterfall', 'time', 'pipeline'), ...atMost(0.4) },
  { label: 'HTTP requests, pipeline', ratio: (round) => round.waterfall.pipeline.requests, ...atMost(1) },
  { label: 'bytes down, streamed to unstreamed', ratio: ratioOf('small', 'down', 'stream', 'client'), ...atMost(1.3) },
  { label: 'bytes down, repeat load, to plain', ratio: ratioOf('repeat', 'down', 'revalidate'), ...atMost(1.5) },
  { label: 'main-thread CPU, JSON, to plain', ratio: ratioOf('json', 'cpu', 'client'), ...atMost(1.5) },
  { label: 'main-thread CPU, binary, to plain', ratio: ratioOf('binary', 'cpu', 'client'), ...atMost(2) },
  { label: 'main-thread CPU, upload, to plain', ratio: ratioOf('upload', 'cpu', 'client'), ...atMost(2) }
]

async function measure ({ app, link, page }, scenario, way) {
  Object.assign(link.bytes, { up: 0, down: 0 })
  app.requests = 0
  const before = await page.cpu()
  const { time, values } = await page.evaluate(`runScenario('${scenario}', '${way}')`)
  // What the page still has to do for these calls counts too.
  await sleep(ROUND_TRIP)
  return { time, values, cpu: await page.cpu() - before, requests: app.requests, ...link.bytes }
}

async function measureRound (setUp) {
  const round = {}
  for (const [scenario, { ways }] of Object.entries(SCENARIOS)) {
    round[scenario] = {}
    for (const way of ways) {
      round[scenario][way] = await measure(setUp, scenario, way)
      assert.deepEqual(round[scenario][way].values, round[scenario].plain.values, `${scenario}, ${way}`)
    }
  }
  return round
}

async function measureProtocol (browser, certificate, protocol, count) {
  const app = await startServer(certificate, protocol === 'HTTP/2')
  const link = await startSlowLink(app.server.address().port, ROUND_TRIP)
  const page = await browser.open(`https://127.0.0.1:${link.port}/`)
  const rounds = []
  while (rounds.length < WARM_UP_ROUNDS + count) rounds.push(await measureRound({ app, link, page }))
  await page.close()
  link.close()
  await app.close()
  return rounds.slice(WARM_UP_ROUNDS)
}

function printFigures (protocol, rounds) {
  const rows = Object.entries(SCENARIOS).flatMap(([scenario, { label, ways }]) => ways.map((way) => {
    const typical = (figure) => median(rounds.map((round) => round[scenario][way][figure]))
    const kilobytes = ['down', 'up'].map((direction) => typical(direction) / 1000)
    return [label, way, String(typical('requests')), typical('time'), ...kilobytes, typical('cpu')]
  }))
  printTable(protocol, ['', '', 'requests', 'ms', 'KB down', 'KB up', 'CPU ms'], rows)
}

const options = readArguments(15)
const certificate = await createCertificate('bench')
const browser = await launch(certificate.cert)
console.log(`${browser.version}, TLS, ${ROUND_TRIP} ms round trip. Medians of ${options.rounds} rounds.`)
try {
  for (const protocol of PROTOCOLS) {
    const rounds = await measureProtocol(browser, certificate, protocol, options.rounds)
    printFigures(protocol, rounds)
    if (protocol === 'HTTP/2') printTargets(TARGETS, rounds)
  }
} finally {
  await browser.close()
}
