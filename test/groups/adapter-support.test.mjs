// The parts of the core that only the PostgreSQL adapter uses. test/postgres has them at work on a real database.

import t from 'tap'
import { Semaphore } from '../../dist/batch/groups/semaphore.js'
import { groupBrokenError, groupClientError, groupEndedError } from '../../dist/errors/index.js'

t.test('cancelling all waiters of a semaphore takes no permit from its holder', async (t) => {
  const semaphore = new Semaphore(1)
  const waits = [{}, {}, {}].map((waiter) => semaphore.acquire(waiter))
  const hadWaiters = semaphore.hasWaiters

  semaphore.cancelAll()
  const next = semaphore.acquire({})
  const mustWait = semaphore.hasWaiters
  semaphore.release()

  t.strictSame(await Promise.all([...waits, next]), [true, false, false, true])
  t.strictSame([hadWaiters, mustWait, semaphore.hasWaiters], [true, true, false])
})

t.test("the errors for a handler's query say what happened", async (t) => {
  t.match(groupClientError(), { statusCode: 500, message: /did not run.*outsideGroup/ })
  t.match(groupEndedError(), { statusCode: 500, message: /did not run.*afterCommit/ })
  t.match(groupBrokenError('of a cause'), { statusCode: 500, message: 'The group is rolled back, because of a cause' })
})
