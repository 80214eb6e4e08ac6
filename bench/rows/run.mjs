// Shows that the time and memory of a fan-out are linear in the number of its rows.

import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { atMost, median, printTable, printTargets, readArguments } from '../report.mjs'

const SIZES = [1000, 10_000]
const FIGURES = {
  cpuMs: 'CPU, ms',
  liveMib: 'live memory, MiB',
  turnMs: 'median turn, ms',
  longestTurnMs: 'longest turn, ms'
}
/** Linear growth gives 1. The margin is for the garbage collector, whose work grows with the heap. */
const LINEAR = atMost(1.5)

function measure (rows) {
  const script = join(import.meta.dirname, 'measure.mjs')
  return JSON.parse(execFileSync(process.execPath, ['--expose-gc', script, String(rows)]))
}

const rounds = Array.from({ length: readArguments(5).rounds }, () => SIZES.map(measure))

const getMedians = (size) => Object.keys(FIGURES).map((figure) => median(rounds.map((round) => round[size][figure])))
const table = SIZES.map((rows, size) => [String(rows), ...getMedians(size)])
printTable('One batch', ['rows', ...Object.values(FIGURES)], table)

const comparePerRow = (figure) => ([small, large]) => (large[figure] / SIZES[1]) / (small[figure] / SIZES[0])
printTargets([
  { label: 'CPU for each row, at 10,000 rows against 1,000', ...LINEAR, ratio: comparePerRow('cpuMs') },
  { label: 'memory for each row, at 10,000 rows against 1,000', ...LINEAR, ratio: comparePerRow('liveMib') }
], rounds)
