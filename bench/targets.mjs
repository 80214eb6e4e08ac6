export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

const atMost = (limit) => (value) => value <= limit
const ofDispatchers = (describe) => ['inject', 'direct'].map(describe)

/** Each `ratio` is taken within one round, and its median over the rounds is judged. */
export const TARGETS = [
  {
    label: 'inject, small, to the hand-written route',
    target: 'at most 1.15',
    ratio: ({ small }) => small.inject / small.handWritten,
    holds: atMost(1.15)
  },
  {
    label: 'inject, large, to the hand-written route',
    target: 'at most 0.25',
    ratio: ({ large }) => large.inject / large.handWritten,
    holds: atMost(0.25)
  },
  {
    label: 'direct, small, to a plain request',
    target: 'at most 0.5',
    ratio: ({ small }) => small.direct / small.plain,
    holds: atMost(0.5)
  },
  {
    label: 'direct, large, to multifetch',
    target: 'under 1',
    ratio: ({ large }) => large.direct / large.multifetch,
    holds: (value) => value < 1
  },
  ...ofDispatchers((name) => ({
    label: `${name}, a call among 1,000 to one among 100`,
    target: 'at most 1.2',
    ratio: ({ growth }) => growth[name][1000] / growth[name][100],
    holds: atMost(1.2)
  })),
  ...ofDispatchers((name) => ({
    label: `${name}, peak added memory to a batch's 30 MiB of bodies`,
    target: 'at most 2.5',
    ratio: ({ memory }) => memory[name],
    holds: atMost(2.5)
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
