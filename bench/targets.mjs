import { atMost, median } from './report.mjs'

const ofDispatchers = (describe) => ['inject', 'direct'].map(describe)

export const TARGETS = [
  {
    label: 'inject, small, to the hand-written route',
    ratio: ({ small }) => small.inject / small.handWritten,
    ...atMost(1.15)
  },
  {
    label: 'inject, large, to the hand-written route',
    ratio: ({ large }) => large.inject / large.handWritten,
    ...atMost(0.25)
  },
  {
    label: 'direct, small, to a plain request',
    ratio: ({ small }) => small.direct / small.plain,
    ...atMost(0.5)
  },
  {
    label: 'direct, large, to multifetch',
    target: 'under 1',
    ratio: ({ large }) => large.direct / large.multifetch,
    holds: (value) => value < 1
  },
  ...ofDispatchers((name) => ({
    label: `${name}, a call among 1,000 to one among 100`,
    ratio: ({ growth }) => growth[name][1000] / growth[name][100],
    ...atMost(1.2)
  })),
  ...ofDispatchers((name) => ({
    label: `${name}, peak added memory to a batch's 30 MiB of bodies`,
    ratio: ({ memory }) => memory[name],
    ...atMost(2.5)
  })),
  {
    label: 'a plain request with the plugin to one without',
    target: 'within the noise',
    ratio: ({ small }) => small.plainWithPlugin / small.plain,
    holds: (value, rounds) => value <= 1 + noiseOf(rounds)
  }
]

/** How far two identical servers usually differ. */
export function noiseOf (rounds) {
  return median(rounds.map(({ small }) => Math.abs(small.plainAgain / small.plain - 1)))
}
