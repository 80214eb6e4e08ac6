import '../helpers/loopback-only.mjs'
import fc from 'fast-check'
import t from 'tap'
import { DISPATCHERS } from '../helpers/app.mjs'
import { SEED } from '../helpers/property.mjs'
import { startRedis, startServer } from './processes.mjs'

const KILLS = 50
/** The job below takes at least this many of the worker's steps. */
const STEPS = 60
const LEASE = 2000
const GROUPS = [['g1', 'g2', 'g3'], ['h1', 'hItems']]

/** The batch has plain calls, a chain, a fan-out, and two groups. Each write has a name of its own. */
function createBatch (job) {
  const call = (name, more) => ({ method: 'POST', url: `/work/${job}-${name}`, ...more })
  const items = (source, more) => ({
    method: 'POST',
    url: '/work/{name}',
    each: `/${source}/body`,
    use: { '{name}': 'item' },
    ...more
  })
  return {
    a: call('a'),
    b: call('b'),
    aItems: items('a'),
    ...Object.fromEntries(GROUPS[0].map((name) => [name, call(name, { group: 'g' })])),
    c: call('c', { dependsOn: ['g1'] }),
    h1: call('h1', { group: 'h' }),
    hItems: items('h1', { group: 'h' }),
    d: call('d', { dependsOn: ['hItems', 'c'] }),
    ...Object.fromEntries(
      ['d', 'd+', 'd++', 'd+++'].map((last) => [`${last}+`, call(`${last}+`, { dependsOn: [last] })])
    )
  }
}

/** Lists each write's status, with the name under which its handler notes it. */
function listWrites (job, results) {
  const sources = { aItems: 'a', hItems: 'h1' }
  return Object.entries(results).flatMap(([call, { status, results: items }]) =>
    call in sources
      ? [0, 1, 2].map((index) => ({
          call,
          name: `${job}-${sources[call]}.${index}`,
          status: items?.[index].status ?? status
        }))
      : { call, name: `${job}-${call}`, status }
  )
}

function findProblems (writes, events) {
  const count = (event) => events.filter((other) => other === event).length
  const MAY_HAVE_RUN = { 200: [1], 503: [0], 504: [0, 1] }
  const wrongWrites = writes.filter(({ name, status }) => !MAY_HAVE_RUN[status]?.includes(count(`ran ${name}`)))
  const wrongGroups = GROUPS.map((calls) => writes.filter(({ call }) => calls.includes(call))).filter((members) =>
    members.some(
      ({ name, status }) => status !== members[0].status || (status === 200 && count(`committed ${name}`) !== 1)
    )
  )
  return [...wrongWrites, ...wrongGroups]
}

t.test("after each of 50 kills, the answer agrees with the handlers' own record", async (t) => {
  const redis = await startRedis(t)
  const survivor = await startServer(t, redis, { jobs: { lease: LEASE } })
  const steps = Array.from({ length: STEPS }, (_, index) => index + 1)
  const [points] = fc.sample(fc.shuffledSubarray(steps, { minLength: KILLS }), { seed: SEED, numRuns: 1 })

  for (const killAt of points) {
    const dispatch = DISPATCHERS[killAt % 2]
    const victim = await startServer(t, redis, { jobs: { lease: LEASE }, killAt, dispatch })
    await t.rejects(
      victim.start(createBatch(killAt), `key ${killAt}`, { prefer: 'respond-async, wait=30' }),
      `killed at ${killAt}`
    )
  }

  const seen = new Set()
  for (const job of points) {
    const { headers } = await survivor.start(createBatch(job), `key ${job}`)
    const writes = listWrites(job, await survivor.waitForResults(headers.location))
    t.strictSame(findProblems(writes, redis.events()), [], writes.map(({ status }) => status).join(' '))
    for (const { call, status } of writes) seen.add(`${call} ${status}`)
  }
  for (const call of ['aItems', 'g1', 'hItems']) {
    t.ok([200, 503, 504].every((status) => seen.has(`${call} ${status}`)), `kills fell before, in and after ${call}`)
  }
})
