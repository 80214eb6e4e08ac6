import { parseArgs } from 'node:util'

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

export const atMost = (limit) => ({ target: `at most ${limit}`, holds: (value) => value <= limit })

/** Reads the command line. Every benchmark has `--rounds`. `moreOptions` has others, in the form of `parseArgs`. */
export function readArguments (defaultRounds, moreOptions) {
  const options = { rounds: { type: 'string', default: String(defaultRounds) }, ...moreOptions }
  const { values } = parseArgs({ options })
  if (!/^[1-9]\d*$/.test(values.rounds)) throw new Error('--rounds must be a whole number, 1 or more')
  return { ...values, rounds: Number(values.rounds) }
}

/** Reads the value of `--only`, which is a list of keys of `choices`. Without it, all of them are picked. */
export function pickNames (choices, only) {
  const known = Object.keys(choices)
  const picked = only?.split(',') ?? known
  const unknown = picked.find((name) => !known.includes(name))
  if (unknown !== undefined) throw new Error(`--only has no "${unknown}". It takes a list of: ${known.join(', ')}`)
  return picked
}

export function printTable (title, head, rows) {
  const formatCell = (value) => typeof value === 'number' ? value.toFixed(value < 10 ? 2 : 1) : value
  console.log(`\n${title}\n`)
  for (const row of [head, head.map(() => '---'), ...rows]) console.log(`| ${row.map(formatCell).join(' | ')} |`)
}

/** Takes each target's `ratio` within each round, and checks their median. A missed target fails the command. */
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
