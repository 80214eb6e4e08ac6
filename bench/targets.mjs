import { atMost, median } from './report.mjs'

const ofDispatchers = (describe) => ['inject', 'direct'].map(describe)

/** The most that a call may cost, relative to a plain request. */
const COSTS = {
  small: { inject: 0.7, direct: 0.3 },
  object: { inject: 1.3, direct: 1.3 },
  text: { inject: 2.5, direct: 2.5 },
  binary: { inject: 5, direct: 5, injectOData: 5, injectFacebook: 5 }
}

export const TARGETS = [
  ...Object.entries(COSTS).flatMap(([kind, limits]) => Object.entries(limits).map(([name, limit]) => ({
    label: `${name}, ${kind}, to a plain request`,
    ratio: (round) => round[kind][name] / round[kind].plain,
    ...atMost(limit)
  }))),
  {
    label: 'inject, small, to the hand-written route',
    ratio: ({ small }) => small.inject / small.handWritten,
    ...atMost(1.15)
  },
  {
    label: 'inject, ready text, to the hand-written route',
    ratio: ({ text }) => text.inject / text.handWritten,
    ...atMost(0.25)
  },
  {
    label: 'direct, ready text, to multifetch',
    target: 'under 1',
    ratio: ({ text }) => text.direct / text.multifetch,
    holds: (value) => value < 1
  },
  ...ofDispatchers((name) => ({
    label: `${name}, a call among 1,000 to one among 100`,
    ratio: ({ growth }) => growth[name][1000] / growth[name][100],
    ...atMost(1.2)
  })),
  {
    label: 'direct, an item among 10,000 to one among 1,000',
    ratio: ({ growth }) => growth.fanOut[10_000] / growth.fanOut[1000],
    ...atMost(1.2)
  },
  ...['text', 'binary'].flatMap((kind) => ofDispatchers((name) => ({
    label: `${name}, peak added memory to a batch's 30 MiB of ${kind}`,
    ratio: ({ memory }) => memory[name][kind],
    ...atMost(2.5)
  }))),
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
