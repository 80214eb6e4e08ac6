import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'

const LONG = { lease: 60_000, ttl: 60_000 }
const END = { lease: 0, ttl: 60_000 }
const NOTHING = { entries: {}, ended: 0 }

/** Tests what every job store must do. `other` is the same store as a second server sees it. */
export function testStore (t, store, other = store) {
  t.test('of many claims at once, one wins', async (t) => {
    const key = randomUUID()

    const heads = await Promise.all(Array.from({ length: 20 }, (_, index) =>
      (index % 2 ? store : other).claim(key, `head ${index}`, LONG)))

    t.equal(new Set(heads).size, 1)
    t.strictSame(await other.read(key), { head: heads[0], ended: 0 })
  })

  t.test('entries replace each other, and are given whole once the job has ended', async (t) => {
    const key = randomUUID()
    const many = Object.fromEntries(Array.from({ length: 20_000 }, (_, index) => [`2.${index}/20000`, '{}']))
    await store.claim(key, 'é "head"', LONG)

    t.equal(await store.write(key, { entries: { 0: 'a', 1: 'b', ...many }, ended: 1 }, LONG), 'running')
    t.strictSame(await other.read(key), { head: 'é "head"', ended: 1 })
    await store.write(key, { entries: { 1: '😀\0\r\n' }, ended: 2 }, END)

    const { ended, entries } = await other.read(key)
    t.strictSame([ended, entries[0], entries[1], Object.keys(entries).length], [2, 'a', '😀\0\r\n', 20_002])
    t.equal(await other.claim(key, 'again', LONG), 'é "head"')
  })

  t.test('once the lease has run out, the record no longer changes', async (t) => {
    const key = randomUUID()
    await store.claim(key, 'head', LONG)
    await store.write(key, { entries: { 0: 'started' }, ended: 0 }, { ...LONG, lease: 10 })
    await sleep(30)

    t.equal(await store.write(key, { entries: { 0: 'ended' }, ended: 1 }, LONG), 'lost')
    t.strictSame(await other.read(key), { head: 'head', ended: 0, entries: { 0: 'started' } })
  })

  t.test('a cancellation is told to every later write, which still counts', async (t) => {
    const key = randomUUID()
    await store.claim(key, 'head', LONG)

    await other.cancel(key)

    t.equal(await store.write(key, NOTHING, LONG), 'cancelled')
    t.equal(await store.write(key, { entries: { 0: 'a' }, ended: 1 }, END), 'cancelled')
    t.strictSame((await store.read(key)).entries, { 0: 'a' })
  })

  t.test('an expired job is as one that never was', async (t) => {
    const [ended, crashed, unknown] = [randomUUID(), randomUUID(), randomUUID()]
    await store.claim(ended, 'head', LONG)
    await store.write(ended, NOTHING, { lease: 0, ttl: 0 })
    await store.claim(crashed, 'head', { lease: 5, ttl: 5 })
    await sleep(30)

    for (const key of [ended, crashed, unknown]) {
      await store.cancel(key)
      t.strictSame([await store.write(key, NOTHING, LONG), await store.read(key)], ['lost', undefined])
      t.equal(await store.claim(key, 'new', LONG), 'new')
      t.equal(await store.write(key, NOTHING, LONG), 'running')
    }
  })
}

/** Tests that a store fences its writes by the job's id. */
export function testFencing (t, store, other = store) {
  t.test("a write with another job's id changes nothing", async (t) => {
    const key = randomUUID()
    await store.claim(key, 'head', { ...LONG, jobId: 'new' })

    const stale = await other.write(key, { entries: { 0: 'stale' }, ended: 1 }, { ...END, jobId: 'old' })
    const own = await store.write(key, { entries: { 1: 'own' }, ended: 1 }, { ...END, jobId: 'new' })

    t.strictSame([stale, own], ['lost', 'running'])
    t.strictSame((await other.read(key)).entries, { 1: 'own' })
  })
}
