// Prints the browser's tables of docs/performance.md, and fails if a target is missed.
//
//   node bench/browser/run.mjs                                  all scenarios, in 15 rounds
//   node bench/browser/run.mjs --only feed,upload --rounds 5    a short run

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { bundleSize } from '../../test/helpers/bundle.mjs'
import { atMost, median, pickNames, printTable, printTargets, readArguments } from '../report.mjs'
import { measureBothProtocols, ROUND_TRIP_MS } from './protocols.mjs'

/** page.mjs has the code of each scenario and sender. */
const SCENARIOS = {
  waterfall: { label: 'waterfall of 1 + 1 + 20', senders: ['plain', 'client', 'pipeline'] },
  feed: { label: 'feed of 20 posts', senders: ['plain', 'pipeline', 'mercurius'] },
  small: { label: '30 x 2 KB', senders: ['plain', 'client', 'stream'] },
  repeat: { label: 'the same again, with ETags', senders: ['plain', 'client', 'revalidate'] },
  json: { label: '20 x 100 KB JSON', senders: ['plain', 'client'] },
  binary: { label: '20 x 100 KB binary', senders: ['plain', 'client'] },
  upload: { label: '20 x 100 KB upload', senders: ['plain', 'client'] }
}

const FIGURE_LABELS = { time: 'time', down: 'bytes down', cpu: 'main-thread CPU' }

function limitRatio (scenario, figure, sender, baseline, limit) {
  return {
    scenario,
    label: `${scenario}: ${FIGURE_LABELS[figure]}, ${sender} to ${baseline}`,
    ratio: (round) => round[scenario][sender][figure] / round[scenario][baseline][figure],
    ...atMost(limit)
  }
}

function limitToOneRequest (scenario) {
  const countRequests = (round) => round[scenario].pipeline.requests
  return { scenario, label: `${scenario}: HTTP requests, pipeline`, ratio: countRequests, ...atMost(1) }
}

const pipelineBytes = await bundleSize(fileURLToPath(import.meta.resolve('../../dist/pipeline/index.mjs')))

/** These are checked on HTTP/2. */
const TARGETS = [
  { scenario: 'feed', label: 'pipeline: KB minified and gzipped', ratio: () => pipelineBytes / 1000, ...atMost(10) },
  limitRatio('waterfall', 'time', 'pipeline', 'plain', 0.4),
  limitToOneRequest('waterfall'),
  limitRatio('feed', 'time', 'pipeline', 'mercurius', 1.2),
  limitRatio('feed', 'down', 'pipeline', 'mercurius', 1.5),
  limitToOneRequest('feed'),
  limitRatio('small', 'down', 'stream', 'client', 1.3),
  limitRatio('repeat', 'down', 'revalidate', 'plain', 1.5),
  limitRatio('json', 'cpu', 'client', 'plain', 1.5),
  limitRatio('binary', 'cpu', 'client', 'plain', 2),
  limitRatio('upload', 'cpu', 'client', 'plain', 2),
  limitRatio('upload', 'time', 'client', 'plain', 1.15)
]

async function measure ({ app, link, page }, scenario, sender) {
  Object.assign(link.bytes, { up: 0, down: 0 })
  app.requests = 0
  const cpuBefore = await page.readCpuTime()
  const { time, values } = await page.evaluate(`runScenario('${scenario}', '${sender}')`)
  // What the page still has to do for these calls counts too.
  await sleep(ROUND_TRIP_MS)
  return { time, values, cpu: await page.readCpuTime() - cpuBefore, requests: app.requests, ...link.bytes }
}

async function measureRound (setUp, scenarios) {
  const round = {}
  for (const scenario of scenarios) {
    round[scenario] = {}
    for (const sender of SCENARIOS[scenario].senders) {
      round[scenario][sender] = await measure(setUp, scenario, sender)
      assert.deepEqual(round[scenario][sender].values, round[scenario].plain.values, `${scenario}, ${sender}`)
    }
  }
  return round
}

function printFigures (protocol, scenarios, rounds) {
  const rows = scenarios.flatMap((scenario) => SCENARIOS[scenario].senders.map((sender) => {
    const findMedian = (figure) => median(rounds.map((round) => round[scenario][sender][figure]))
    const kilobytes = ['down', 'up'].map((direction) => findMedian(direction) / 1000)
    const figures = [String(findMedian('requests')), findMedian('time'), ...kilobytes, findMedian('cpu')]
    return [SCENARIOS[scenario].label, sender, ...figures]
  }))
  printTable(protocol, ['', '', 'requests', 'ms', 'KB down', 'KB up', 'CPU ms'], rows)
}

const options = readArguments(15, { only: { type: 'string' } })
const scenarios = pickNames(SCENARIOS, options.only)
const roundsByProtocol = await measureBothProtocols(options.rounds, (setUp) => measureRound(setUp, scenarios))
for (const [protocol, rounds] of roundsByProtocol) printFigures(protocol, scenarios, rounds)
printTargets(TARGETS.filter(({ scenario }) => scenarios.includes(scenario)), roundsByProtocol.get('HTTP/2'))
