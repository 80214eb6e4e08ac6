// Prints the server's tables of docs/performance.md. Options: --rounds N, and --only NAME for one comparison.

import { availableParallelism, cpus } from 'node:os'
import { CONTENDERS } from './contenders.mjs'
import { cpuPerCall, peakMemory } from './measure.mjs'
import { median, printTable, printTargets, readArguments } from './report.mjs'
import { noiseOf, TARGETS } from './targets.mjs'

const DISPATCHERS = ['inject', 'direct']
const OTHERS = ['trpc', 'handWritten', 'bassmaster', 'multifetch']
const BATCH_SIZES = [100, 1000]
const FAN_OUT_SIZES = [1000, 10_000]
const both = (way) => DISPATCHERS.map((dispatch) => dispatch + way)

/** By the body that the routes return: the servers that are measured side by side. */
const COMPARISONS = {
  small: [
    'plain', 'plainAgain', 'plainWithPlugin', 'plainPost', ...['', 'Post', 'Stream', 'FanOut'].flatMap(both), ...OTHERS
  ],
  object: ['plain', ...DISPATCHERS, 'trpc'],
  text: ['plain', ...DISPATCHERS, 'handWritten', 'multifetch'],
  binary: ['plain', ...DISPATCHERS, 'injectOData', 'injectFacebook']
}

/** Label, comparison, the way to ask, and what it is relative to. */
const ROWS = [
  ['a 138 B object', 'small', ''],
  ['a 100 KB object', 'object', ''],
  ['100 KB of ready JSON text', 'text', ''],
  ['100 KB binary', 'binary', ''],
  ['100 KB binary, OData JSON', 'binary', 'OData'],
  ['100 KB binary, Facebook', 'binary', 'Facebook'],
  ['138 B, POSTs', 'small', 'Post', 'plainPost'],
  ['138 B, streamed', 'small', 'Stream'],
  ['138 B, a list and its fan-out', 'small', 'FanOut']
]

const byKey = (keys, values) => Object.fromEntries(keys.map((key, index) => [key, values[index]]))

async function compare (kind) {
  const names = COMPARISONS[kind]
  return byKey(names, await cpuPerCall(names.map((name) => ({ name, kind, calls: CONTENDERS[name].isAlone ? 1 : 20 }))))
}

async function measureRound () {
  const round = { growth: {}, memory: {} }
  for (const kind of Object.keys(COMPARISONS)) round[kind] = await compare(kind)
  for (const name of DISPATCHERS) {
    const cases = BATCH_SIZES.map((calls) => ({ name, kind: 'small', calls }))
    round.growth[name] = byKey(BATCH_SIZES, await cpuPerCall(cases))
    round.memory[name] = { text: await peakMemory(name, 'hugeText'), binary: await peakMemory(name, 'hugeBinary') }
  }
  const fanOuts = FAN_OUT_SIZES.map((calls) => ({ name: 'directFanOut', kind: 'small', calls }))
  round.growth.fanOut = byKey(FAN_OUT_SIZES, await cpuPerCall(fanOuts))
  return round
}

function printFigures (rounds) {
  const rows = ROWS.map(([label, kind, way, base = 'plain']) => {
    const cell = (name) =>
      name in rounds[0][kind] ? median(rounds.map((round) => round[kind][name] / round[kind][base])) : ''
    return [label, ...[...DISPATCHERS, ...OTHERS].map((name) => cell(name + way))]
  })
  const labels = [...DISPATCHERS, ...OTHERS].map((name) => CONTENDERS[name].label)
  console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}.`)
  console.log(
    `Medians of ${rounds.length} rounds. Two identical servers differ by ${(noiseOf(rounds) * 100).toFixed(1)}%.`
  )
  printTable('Server CPU a call in batches of 20, relative to a plain request', ['', ...labels], rows)
  printTargets(TARGETS, rounds)
}

const options = readArguments(3, { only: { type: 'string' } })
if (options.only === undefined) {
  const rounds = []
  while (rounds.length < options.rounds) {
    console.error(`Round ${rounds.length + 1} of ${options.rounds}`)
    rounds.push(await measureRound())
  }
  printFigures(rounds)
} else {
  if (!Object.hasOwn(COMPARISONS, options.only)) throw new Error(`--only takes one of ${Object.keys(COMPARISONS)}`)
  const costs = await compare(options.only)
  const rows = Object.entries(costs).map(([name, cost]) => [name, cost, cost / costs.plain])
  printTable('Server CPU a call, in one round', ['', 'µs', 'to a plain request'], rows)
}
