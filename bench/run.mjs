// Prints the tables of docs/performance.md. Options: --rounds N, and --chart FILE to draw its chart.

import { writeFileSync } from 'node:fs'
import { availableParallelism, cpus } from 'node:os'
import { chartOf } from './chart.mjs'
import { CONTENDERS } from './contenders.mjs'
import { cpuPerCall, peakMemory, waitingTime } from './measure.mjs'
import { median, printTable, printTargets, readArguments } from './report.mjs'
import { noiseOf, TARGETS } from './targets.mjs'

const DISPATCHERS = ['direct', 'inject']
const COMPARED = ['plain', ...DISPATCHERS, 'handWritten', 'bassmaster', 'multifetch']
const WEIGHED = [...DISPATCHERS, 'handWritten']
const BATCH_SIZES = [10, 100, 1000]

const byKey = (keys, values) => Object.fromEntries(keys.map((key, index) => [key, values[index]]))

async function compare (names, size) {
  return byKey(names, await cpuPerCall(names.map((name) => ({ name, size, calls: name.startsWith('plain') ? 1 : 20 }))))
}

async function measureRound () {
  const round = {
    small: await compare([...COMPARED, 'plainAgain', 'plainWithPlugin'], 'small'),
    large: await compare(COMPARED, 'large'),
    waiting: await waitingTime(),
    growth: {},
    memory: {}
  }
  for (const name of DISPATCHERS) {
    round.growth[name] = byKey(BATCH_SIZES, await cpuPerCall(BATCH_SIZES.map((calls) => ({ name, size: 'small', calls }))))
  }
  for (const name of WEIGHED) round.memory[name] = await peakMemory(name)
  return round
}

const options = readArguments(7, { chart: { type: 'string' } })

const rounds = []
while (rounds.length < options.rounds) {
  console.error(`Round ${rounds.length + 1} of ${options.rounds}`)
  rounds.push(await measureRound())
}
const typical = (read) => median(rounds.map(read))

const costs = COMPARED.map((name) => ({
  label: CONTENDERS[name].label,
  ours: DISPATCHERS.includes(name),
  small: typical(({ small }) => small[name] / small.plain),
  large: typical(({ large }) => large[name] / large.plain)
}))
if (options.chart !== undefined) writeFileSync(options.chart, chartOf(costs))

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}. Medians of ${rounds.length} rounds.`)
console.log(`Two identical servers differ by ${(noiseOf(rounds) * 100).toFixed(1)}%.`)

printTable('Server CPU a call in batches of 20, relative to a plain request', ['', '138 B JSON', '100 KB JSON'],
  costs.map(({ label, small, large }) => [label, small, large]))

printTable('Server CPU a call by size of batch, relative to batches of 100', ['', ...BATCH_SIZES.map((calls) => `${calls} calls`)],
  DISPATCHERS.map((name) => [name, ...BATCH_SIZES.map((calls) => typical(({ growth }) => growth[name][calls] / growth[name][100]))]))

printTable('Peak added memory of one batch, relative to its 30 MiB of bodies', ['', 'memory'],
  WEIGHED.map((name) => [CONTENDERS[name].label, typical(({ memory }) => memory[name])]))

printTable('30 calls at a 50 ms round trip over six connections', ['separate, ms', 'batched, ms', 'ratio'], [[
  typical(({ waiting }) => waiting.separate),
  typical(({ waiting }) => waiting.batched),
  typical(({ waiting }) => waiting.batched / waiting.separate)
]])

printTargets(TARGETS, rounds)
