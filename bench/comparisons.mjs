// What `npm run bench` measures. The cases of one comparison run side by side, and `--only` picks comparisons by name.

import { measureCpu, measurePeakMemory } from './measure.mjs'
import { FEED, WATERFALL } from './screens.mjs'
import {
  bassmasterGets, batchedGets, batchedPosts, batchedScreen, batchedUploads, facebookGets, fanOut, graphqlScreen,
  odataGets, plainGet, plainPost, plainScreen, plainUpload, streamedGets, trpcQueries
} from './workloads.mjs'

/** A row of the main table. `workloads` has a workload for each server by name, and `plain` is the baseline. */
function tableRow (label, workloads, otherCases) {
  const cases = Object.entries(workloads).map(([server, workload]) => [server, { server, workload }])
  return { label, measure: () => measureCpu({ ...Object.fromEntries(cases), ...otherCases }) }
}

function forBothDispatchers (workload) {
  return { inject: workload, direct: workload }
}

function screenRow (label, screen, otherCases) {
  return tableRow(label, {
    plain: plainScreen(screen),
    ...forBothDispatchers(batchedScreen(screen)),
    mercurius: graphqlScreen(screen)
  }, otherCases)
}

/** The comparisons without a `label` have no row in the table. They only feed the targets. */
export const COMPARISONS = {
  small: tableRow('a 138 B object', {
    plain: plainGet('small'),
    ...forBothDispatchers(batchedGets('small')),
    trpc: trpcQueries('small'),
    handWritten: batchedGets('small'),
    bassmaster: bassmasterGets('small'),
    multifetch: batchedGets('small')
  }),
  post: tableRow('the same, to a POST', { plain: plainPost(), ...forBothDispatchers(batchedPosts()) }),
  stream: tableRow('the same, streamed', { plain: plainGet('small'), ...forBothDispatchers(streamedGets('small')) }),
  waterfall: screenRow('a waterfall of 1 + 1 + 20', WATERFALL),
  feed: screenRow('a feed of 20 posts, with `select`', FEED, {
    plainWithRepeats: { server: 'plain', workload: plainScreen(FEED, { repeatsRequests: true }) }
  }),
  object: tableRow('a 100 KB object', {
    plain: plainGet('object'),
    ...forBothDispatchers(batchedGets('object')),
    trpc: trpcQueries('object')
  }),
  text: tableRow('100 KB of ready JSON text', {
    plain: plainGet('text'),
    ...forBothDispatchers(batchedGets('text')),
    handWritten: batchedGets('text'),
    multifetch: batchedGets('text')
  }),
  binary: tableRow('100 KB binary', {
    plain: plainGet('binary'),
    ...forBothDispatchers(batchedGets('binary')),
    odata: odataGets('binary'),
    facebook: facebookGets('binary')
  }),
  upload: tableRow('a 100 KB upload, as base64', { plain: plainUpload(), ...forBothDispatchers(batchedUploads()) }),

  unbatched: {
    measure: () => measureCpu({
      plain: { server: 'plain', workload: plainGet('small') },
      plainAgain: { server: 'plain', workload: plainGet('small') },
      beforeBatches: { server: 'inject', workload: plainGet('small') },
      inject: { server: 'inject', workload: plainGet('small'), earlierWorkload: batchedGets('small') },
      direct: { server: 'direct', workload: plainGet('small'), earlierWorkload: batchedGets('small') }
    })
  },

  growth: {
    measure: () => measureCpu({
      inject100: { server: 'inject', workload: batchedGets('small', 100) },
      inject1000: { server: 'inject', workload: batchedGets('small', 1000) },
      direct100: { server: 'direct', workload: batchedGets('small', 100) },
      direct1000: { server: 'direct', workload: batchedGets('small', 1000) },
      fanOut1000: { server: 'direct', workload: fanOut(1000) },
      fanOut10000: { server: 'direct', workload: fanOut(10_000) }
    })
  },

  memory: {
    measure: async () => ({
      injectText: await measurePeakMemory('inject', 'hugeText'),
      directText: await measurePeakMemory('direct', 'hugeText'),
      injectBinary: await measurePeakMemory('inject', 'hugeBinary'),
      directBinary: await measurePeakMemory('direct', 'hugeBinary')
    })
  }
}
