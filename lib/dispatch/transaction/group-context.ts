// The async context through which a database adapter finds the group that the running code belongs to. Only an adapter
// ever enters it, so an app without one does not pay for Node's tracking of async contexts.

import { AsyncLocalStorage } from 'node:async_hooks'
import type { GroupTransaction } from './group-transaction.js'

export interface GroupContext {
  /** The connections that the group holds, by their pool. Only the adapters know what these are. */
  readonly connections: ReadonlyMap<object, unknown>
  /** It is set once the app's hook has called `run`. */
  readonly transaction?: GroupTransaction
}

const storage = new AsyncLocalStorage<GroupContext | undefined>()
let isInUse = false

/** An adapter calls this once. From then on, every request is tied to its own group or to none. */
export function useGroupContext (): void {
  isInUse = true
}

export function isGroupContextInUse (): boolean {
  return isInUse
}

export function getGroupContext (): GroupContext | undefined {
  return storage.getStore()
}

/** Runs `work` in a group's context, or outside every group if `context` is `undefined`. */
export function runInGroupContext<Args extends unknown[], Result> (
  context: GroupContext | undefined,
  work: (...args: Args) => Result,
  ...args: Args
): Result {
  return storage.getStore() === context ? work(...args) : storage.run(context, work, ...args)
}

/** The `await` starts a lazy query, such as an ORM's, while the code is still outside every group. */
export function awaitOutsideGroup<Result> (work: () => Result): Promise<Awaited<Result>> {
  return runInGroupContext(undefined, async (): Promise<Awaited<Result>> => await work())
}
