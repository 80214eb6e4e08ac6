import { setImmediate as nextTurn } from 'node:timers/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { QueryResult } from 'pg'
import { Semaphore } from '../../batch/groups/semaphore.js'
import { getGroupContext } from '../../dispatch/transaction/group-context.js'
import { groupBrokenError, groupEndedError, quote } from '../../errors/index.js'
import { waitAtMost } from '../../timeout.js'
import { isServerError, readErrorCode, TRANSACTION_ABORTED, type HeldConnection } from './held-connection.js'

/** It equals the default of PostgreSQL's `deadlock_timeout`. */
export const STALL_TIMEOUT_MS = 1000
/** How long a group that is ending takes queries that nobody has awaited, and how long it then lets them finish. */
const DRAIN_TIMEOUT_MS = 1000

/** After a serialization failure or a deadlock, only a restart of the whole transaction helps. */
const CONFLICT_CODES: unknown[] = ['40001', '40P01']

/**
 * Lets all clients of a group take turns on its one connection, and shuts them out once the group has failed or ended.
 * It does not read their SQL.
 */
export class SharedConnection {
  /** Why the group cannot commit, whatever its calls have answered. */
  failure: Error | undefined
  /** Whether the failure is one that a retry may avoid. */
  hasConflict = false
  /** The SQL error that has aborted the group's transaction, and the call that it came from. */
  #abortedBy: { readonly error: unknown, readonly callName: string } | undefined
  /** A client holds this for one statement. */
  readonly #statementTurn = new Semaphore(1)
  /** A client holds this from its BEGIN to its COMMIT or ROLLBACK. */
  readonly transactionTurn = new Semaphore(1)
  #unfinishedQueries = 0
  #isClosed = false
  #hasLoggedLateQuery = false
  readonly #idleWaiters: Array<() => void> = []

  constructor (readonly held: HeldConnection, private readonly log: FastifyBaseLogger) {}

  get isUsable (): boolean {
    return !this.#isClosed && this.failure === undefined
  }

  get isIdle (): boolean {
    return this.#unfinishedQueries === 0
  }

  /** Throws unless the group takes new queries. */
  assertOpen (): void {
    if (this.#isClosed) {
      const error = groupEndedError()
      // Work that nobody awaits often swallows its errors.
      if (!this.#hasLoggedLateQuery) this.log.error({ err: error }, 'a query came after its group had ended')
      this.#hasLoggedLateQuery = true
      throw error
    }
    this.assertNotFailed()
  }

  assertNotFailed (): void {
    if (this.failure === undefined) return
    // The query that is refused may be the one that would have freed a lock of the session.
    this.held.isReusable = false
    // A handler's own retry loop would never end if it kept getting the code of the conflict.
    throw this.hasConflict ? groupBrokenError('it met a deadlock or a serialization failure') : this.failure
  }

  /** Counts a query as unfinished until the promise has settled. */
  track (query: Promise<unknown>): void {
    this.#unfinishedQueries++
    const onSettled = (): void => {
      if (--this.#unfinishedQueries === 0) for (const resolve of this.#idleWaiters.splice(0)) resolve()
    }
    query.then(onSettled, onSettled)
  }

  /** Gives `work` the connection to itself. */
  async inTurn<Result> (work: () => Promise<Result>): Promise<Result> {
    this.assertNotFailed()
    const isGranted = await this.#statementTurn.acquire({})
    try {
      this.assertNotFailed()
      return await work()
    } catch (error) {
      this.noteError(error)
      if (readErrorCode(error) === TRANSACTION_ABORTED) this.held.isReusable = false
      throw this.explain(error)
    } finally {
      if (isGranted) this.#statementTurn.release()
    }
  }

  /** Dooms the group if the error is a conflict, also where a handler or an ORM goes on to swallow or wrap it. */
  noteError (error: unknown): void {
    if (!CONFLICT_CODES.includes(readErrorCode(error))) return
    this.hasConflict = true
    this.#setFailure(error as Error)
  }

  /** Runs a statement that no savepoint of the adapter protects, and remembers it if it aborts the transaction. */
  async runUnprotected (send: () => Promise<QueryResult>): Promise<QueryResult> {
    const callName = getGroupContext()?.transaction?.callName ?? ''
    try {
      const result = await send()
      this.#abortedBy = undefined
      return result
    } catch (error) {
      if (isServerError(error) && readErrorCode(error) !== TRANSACTION_ABORTED) this.#abortedBy = { error, callName }
      throw error
    }
  }

  /** PostgreSQL says only that the transaction is aborted, often to a later call. This names the error behind it. */
  explain (error: unknown): unknown {
    if (readErrorCode(error) !== TRANSACTION_ABORTED || this.#abortedBy === undefined) return error
    const { error: cause, callName } = this.#abortedBy
    const explanation = groupBrokenError(`an earlier query of call ${quote(callName)} failed, which aborts the ` +
      'transaction even if the error is caught. Use ON CONFLICT, or give that query a transaction of its own')
    return Object.assign(explanation, { cause })
  }

  /** A cursor keeps the connection until it is closed, so its reader must not wait for another query. */
  async holdForCursor (untilClosed: Promise<void>): Promise<void> {
    let hadWaiters = false
    const timer = setInterval(() => {
      if (hadWaiters) this.fail('a query waits for the connection while a cursor or a stream is open on it')
      hadWaiters = this.#statementTurn.hasWaiters
    }, STALL_TIMEOUT_MS / 2).unref()
    await untilClosed.finally(() => clearInterval(timer))
  }

  /** Dooms the group, and returns the error for the query that is to blame. */
  fail (cause: string): Error {
    const error = groupBrokenError(cause)
    if (this.failure === undefined) this.log.error({ err: error }, 'a group cannot go on')
    this.#setFailure(error)
    return error
  }

  /** Waits a short while for queries that nobody has awaited and for those that follow them, and then takes no more. */
  async close (): Promise<void> {
    await waitAtMost(DRAIN_TIMEOUT_MS, this.#drain())
    this.#isClosed = true
  }

  /** Waits a short while for the queries that were taken before `close`, and fails the group if any is left. */
  async finishQueries (): Promise<void> {
    await waitAtMost(DRAIN_TIMEOUT_MS, this.#whenIdle())
    if (this.isIdle) return
    this.fail('a query that nobody awaits was still running, or a cursor was still open, after its last call. ' +
      'Await the query or close the cursor in the handler')
  }

  /** Rejects the queries that still wait for their turn. */
  abort (): void {
    this.#setFailure(groupEndedError())
  }

  async #whenIdle (): Promise<void> {
    if (!this.isIdle) await new Promise<void>((resolve) => this.#idleWaiters.push(resolve))
  }

  async #drain (): Promise<void> {
    do {
      await this.#whenIdle()
      // An ORM may take a turn of the event loop to send its next query, as Prisma does with the extension.
      await nextTurn()
      await nextTurn()
    } while (!this.isIdle && !this.#isClosed)
  }

  #setFailure (error: Error): void {
    this.failure ??= error
    this.#statementTurn.cancelAll()
    this.transactionTurn.cancelAll()
  }
}

/** What pg gives for a statement without rows. */
export function createEmptyResult (command: string): QueryResult {
  return { command, rowCount: null, oid: 0, rows: [], fields: [] }
}
