import { parseArgs } from 'node:util'

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

export const atMost = (limit) => ({ target: `at most ${limit}`, holds: (value) => value <= limit })

/** The command line, which always has `--rounds`. */
export function readArguments (rounds, more) {
  const { values } = parseArgs({ options: { rounds: { type: 'string', default: String(rounds) }, ...more } })
  if (!/^[1-9]\d*$/.test(values.rounds)) throw new Error('--rounds must be a whole number, 1 or more')
  return { ...values, rounds: Number(values.rounds) }
}

export function printTable (title, head, rows) {
  const cell = (value) => typeof value === 'number' ? value.toFixed(value < 10 ? 2 : 1) : value
  console.log(`\n${title}\n`)
  for (const row of [head, head.map(() => '---'), ...rows]) console.log(`| ${row.map(cell).join(' | ')} |`)
}

/** Each target's `ratio` is taken within one round, and its median is judged. A miss fails the command. */
export function printTargets (targets, rounds) {
  const rows = targets.map(({ label, target, ratio, holds }) => {
    const ratios = rounds.map(ratio)
    const met = holds(median(ratios), rounds)
    if (!met) process.exitCode = 1
    const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`
    return [label, target, median(ratios), range, met ? 'met' : 'MISSED']
  })
  printTable('Targets', ['', 'target', 'median', 'range of rounds', ''], rows)
}
