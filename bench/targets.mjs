import { atMost, median } from './report.mjs'

const BELOW_ONE = { target: 'under 1', holds: (value) => value < 1 }

/** A target for the cost of one case of a comparison, relative to another case of the same comparison. */
function ratioTarget (label, comparison, measured, baseline, limit) {
  return { label, comparison, ratio: (round) => round[comparison][measured] / round[comparison][baseline], ...limit }
}

/** Targets for the cost of each server, relative to the plain requests that its batch replaces. */
function costTargets (label, comparison, limitsByServer) {
  return Object.entries(limitsByServer)
    .map(([server, limit]) => ratioTarget(`${label}, ${server}`, comparison, server, 'plain', atMost(limit)))
}

function memoryTarget (label, measured) {
  return { label, comparison: 'memory', ratio: ({ memory }) => memory[measured], ...atMost(2.5) }
}

/** Returns the share by which two identical servers usually differ. */
export function estimateNoise (rounds) {
  return median(rounds.map(({ unbatched }) => Math.abs(unbatched.plainAgain / unbatched.plain - 1)))
}

export const TARGETS = [
  ...costTargets('a 138 B object', 'small', { inject: 0.55, direct: 0.35 }),
  ratioTarget('a 138 B object, inject to tRPC', 'small', 'inject', 'trpc', BELOW_ONE),
  ratioTarget('a 138 B object, inject to the hand-written route', 'small', 'inject', 'handWritten', atMost(1.15)),
  ...costTargets('the waterfall', 'waterfall', { inject: 0.9, direct: 0.5 }),
  ...costTargets('the feed against its 58 distinct requests', 'feed', { inject: 1 }),
  ratioTarget('the feed against all its 106 requests, inject', 'feed', 'inject', 'plainWithRepeats', atMost(1)),
  ...costTargets('a 100 KB object', 'object', { inject: 1.3, direct: 1.3 }),
  ...costTargets('ready text', 'text', { inject: 2.5, direct: 2.5 }),
  ratioTarget('ready text, inject to the hand-written route', 'text', 'inject', 'handWritten', atMost(0.25)),
  ratioTarget('ready text, direct to multifetch', 'text', 'direct', 'multifetch', BELOW_ONE),
  ...costTargets('100 KB binary', 'binary', { inject: 5, direct: 5, odata: 5, facebook: 5 }),
  ...costTargets('a 100 KB upload', 'upload', { inject: 7, direct: 7 }),

  ...costTargets('an unbatched request after batches', 'unbatched', { inject: 1.05, direct: 1.05 }),
  ratioTarget('an unbatched request before any batch', 'unbatched', 'beforeBatches', 'plain', {
    target: 'within the noise',
    holds: (value, rounds) => value <= 1 + estimateNoise(rounds)
  }),

  ratioTarget('a call among 1,000 to one among 100, inject', 'growth', 'inject1000', 'inject100', atMost(1.2)),
  ratioTarget('a call among 1,000 to one among 100, direct', 'growth', 'direct1000', 'direct100', atMost(1.2)),
  ratioTarget('an item among 10,000 to one among 1,000, direct', 'growth', 'fanOut10000', 'fanOut1000', atMost(1.2)),

  memoryTarget("peak added memory to a batch's 30 MiB of text, inject", 'injectText'),
  memoryTarget("peak added memory to a batch's 30 MiB of text, direct", 'directText'),
  memoryTarget("peak added memory to a batch's 30 MiB of binary, inject", 'injectBinary'),
  memoryTarget("peak added memory to a batch's 30 MiB of binary, direct", 'directBinary')
]
