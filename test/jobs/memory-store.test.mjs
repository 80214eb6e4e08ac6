import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { MemoryStore } from '../../dist/jobs/stores/memory.js'
import { testFencing, testStore } from './store-contract.mjs'

const LONG = { lease: 60_000, ttl: 60_000 }
const createChange = (bytes) => ({ entries: { 0: 'x'.repeat(bytes) }, ended: 1 })

testStore(t, new MemoryStore())
testFencing(t, new MemoryStore())

t.test('when full it refuses new jobs, then growth, and drops nothing', async (t) => {
  const store = new MemoryStore(10_000)
  await store.claim('a', 'head', LONG)
  await store.write('a', createChange(5000), LONG)

  await t.rejects(store.claim('b', 'head', LONG), /is full/)
  t.equal(await store.claim('a', 'again', LONG), 'head')
  t.equal(await store.write('a', createChange(9000), LONG), 'running')
  await t.rejects(store.write('a', createChange(10_000), LONG), /is full/)

  await store.write('a', { entries: {}, ended: 1 }, { ...LONG, lease: 0 })
  t.equal((await store.read('a')).entries[0].length, 9000)
})

t.test('an owner who holds little is served from the reserve, however full the rest is', async (t) => {
  const store = new MemoryStore(100_000)
  await store.claim('a', 'head', LONG, 'ann')
  await store.write('a', createChange(99_000), LONG)

  await t.rejects(store.claim('b', 'head', LONG, 'ann'), /is full/)
  t.equal(await store.claim('b', 'head', LONG, 'bob'), 'head')
  t.equal(await store.write('b', createChange(2000), LONG), 'running')
  await t.rejects(store.write('b', createChange(4000), LONG), /is full/)
})

t.test('expired jobs make room', async (t) => {
  const store = new MemoryStore(10_000)
  await store.claim('a', 'head', LONG)
  await store.write('a', createChange(9000), { lease: 0, ttl: 5 })
  await sleep(20)

  t.equal(await store.claim('b', 'head', LONG), 'head')
})

t.test('an idle store lets go of expired jobs, and then of its timer', async (t) => {
  const [sweeps, cleared] = [
    t.capture(globalThis, 'setInterval', () => ({ unref: () => 7 })),
    t.capture(globalThis, 'clearInterval')
  ]
  await new MemoryStore().claim('a', 'head', { lease: 1, ttl: 1 })
  await sleep(20)

  sweeps()[0].args[0]()

  t.strictSame(cleared().map(({ args }) => args), [[7]])
})
