// Prints the server's tables of docs/performance.md, and fails if a target is missed.
//
//   node bench/run.mjs                                  all comparisons, in three rounds
//   node bench/run.mjs --only small,feed --rounds 1     a short run

import { availableParallelism, cpus } from 'node:os'
import { COMPARISONS } from './comparisons.mjs'
import { median, pickNames, printTable, printTargets, readArguments } from './report.mjs'
import { estimateNoise, TARGETS } from './targets.mjs'

const COLUMN_LABELS = {
  inject: 'inject',
  direct: 'direct',
  odata: 'inject, OData JSON',
  facebook: 'inject, Facebook',
  trpc: 'tRPC 11',
  mercurius: 'mercurius 16',
  handWritten: 'hand-written inject() route',
  bassmaster: 'bassmaster 3.2',
  multifetch: 'multifetch 1.1'
}

async function measureRound (names) {
  const round = {}
  for (const name of names) round[name] = await COMPARISONS[name].measure()
  return round
}

function printCosts (names, rounds) {
  const servers = Object.keys(COLUMN_LABELS).filter((server) => names.some((name) => server in rounds[0][name]))
  const rows = names.map((name) => {
    const costs = rounds.map((round) => round[name])
    const findRatio = (server) => median(costs.map((cost) => cost[server] / cost.plain))
    const ratios = servers.map((server) => server in costs[0] ? findRatio(server) : '')
    return [COMPARISONS[name].label, median(costs.map((cost) => cost.plain)), ...ratios]
  })
  const head = ['', 'plain, µs', ...servers.map((server) => COLUMN_LABELS[server])]
  printTable('Server CPU, relative to the plain requests that a batch replaces', head, rows)
}

const options = readArguments(3, { only: { type: 'string' } })
const names = pickNames(COMPARISONS, options.only)
const rounds = []
while (rounds.length < options.rounds) {
  console.error(`Round ${rounds.length + 1} of ${options.rounds}`)
  rounds.push(await measureRound(names))
}

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}.`)
console.log(`Medians of ${rounds.length} rounds.`)
if (names.includes('unbatched')) {
  console.log(`Two identical servers differ by ${(estimateNoise(rounds) * 100).toFixed(1)}%.`)
}
const tableRows = names.filter((name) => COMPARISONS[name].label !== undefined)
if (tableRows.length > 0) printCosts(tableRows, rounds)
printTargets(TARGETS.filter(({ comparison }) => names.includes(comparison)), rounds)
