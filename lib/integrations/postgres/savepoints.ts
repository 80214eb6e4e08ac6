import type { QueryResult } from 'pg'
import { isServerError, readErrorCode, TRANSACTION_ABORTED } from './held-connection.js'
import { createEmptyResult, STALL_TIMEOUT_MS, type SharedConnection } from './shared-connection.js'
import { ISOLATION_LEVELS, type Control, type TransactionModes } from './statements.js'

const NESTED = 'fastify_batch_nested'
const BESIDE = 'fastify_batch_beside'

/** A savepoint gets a transaction id, and a lock on that id, when it first writes or locks a row. */
const COUNT_TRANSACTION_IDS = 'SELECT count(*)::text AS count FROM pg_catalog.pg_locks ' +
  "WHERE locktype = 'transactionid' AND pid = pg_catalog.pg_backend_pid()"

/** A rollback undoes these too, although they take no transaction id. */
const UNDOABLE_COMMANDS = ['NOTIFY', 'SET']

/** A transaction that a client has begun, and that is a savepoint in the database. */
interface NestedTransaction {
  readonly owner: object
  /** Whether another client has written since it began. */
  hasForeignWrite: boolean
  /** Whether the owner has set savepoints, with which it can recover from an error. */
  hasOwnSavepoints: boolean
  /** Whether an error has aborted it, and its work has been undone ahead of the owner's ROLLBACK. */
  isUndone: boolean
}

/** PostgreSQL gives this error for any statement in an aborted transaction. */
function createAbortedError (): Error {
  const message = 'current transaction is aborted, commands ignored until end of transaction block'
  return Object.assign(new Error(message), { severity: 'ERROR', code: TRANSACTION_ABORTED })
}

/**
 * Makes the transactions that a group's clients begin behave as real ones, by way of savepoints. One is open at a time.
 * Wherever a savepoint would give a different result from a transaction, it fails the group instead.
 */
export class Savepoints {
  #open: NestedTransaction | undefined
  #runningStatements = 0
  #stallTimer: NodeJS.Timeout | undefined

  constructor (private readonly shared: SharedConnection) {}

  get hasOpenTransaction (): boolean {
    return this.#open !== undefined
  }

  isOpenFor (client: object): boolean {
    return this.#open?.owner === client
  }

  /** Runs a statement that does not control a transaction. `send` puts it on the connection. */
  runOrdinary (client: object, send: () => Promise<QueryResult>): Promise<QueryResult> {
    return this.#inTurn(client, () => {
      const open = this.#open
      if (open === undefined) return this.shared.runUnprotected(send)
      return open.owner === client ? this.#runInside(open, send) : this.#runBeside(open, send)
    })
  }

  async runControl (client: object, control: Control, text: string): Promise<QueryResult> {
    switch (control.kind) {
      case 'begin':
      case 'start':
        await this.#begin(client, control.modes)
        return createEmptyResult(control.kind.toUpperCase())
      case 'set transaction':
        this.#checkIsolation(control.modes)
        if (control.modes.isReadOnly && this.isOpenFor(client)) await this.#setReadOnly(client)
        return createEmptyResult('SET')
      case 'commit':
      case 'rollback': {
        // PostgreSQL only warns if no transaction is open.
        if (!this.isOpenFor(client)) return createEmptyResult(control.kind.toUpperCase())
        const command = await this.#end(client, control.kind)
        if (control.isChained) await this.#begin(client, { isolation: undefined, isReadOnly: false })
        return createEmptyResult(command)
      }
      case 'two-phase':
        throw this.shared.fail('a handler used two-phase commit, which cannot be part of another transaction')
      default:
        return await this.#inTurn(client, () => this.#runOwnSavepoint(client, control, text))
    }
  }

  async #begin (client: object, modes: TransactionModes): Promise<void> {
    this.#checkIsolation(modes)
    if (this.isOpenFor(client)) return

    this.shared.assertNotFailed()
    const turn = this.shared.transactionTurn.acquire(client)
    if (this.#stallTimer === undefined) this.#watchForStall()
    // The wait is cancelled only when the group has failed, and `#inTurn` then throws the reason.
    await turn
    await this.#inTurn(client, async () => {
      try {
        await this.shared.held.query(`SAVEPOINT ${NESTED}`)
      } catch (error) {
        this.shared.transactionTurn.release()
        throw error
      }
      this.#open = { owner: client, hasForeignWrite: false, hasOwnSavepoints: false, isUndone: false }
    })
    if (modes.isReadOnly) await this.#setReadOnly(client)
  }

  /** Resolves to the command that PostgreSQL would report. */
  #end (client: object, kind: 'commit' | 'rollback'): Promise<string> {
    return this.#inTurn(client, async () => {
      try {
        if (this.#open?.isUndone === true) {
          await this.shared.held.query(`RELEASE SAVEPOINT ${NESTED}`)
          return 'ROLLBACK'
        }
        if (kind === 'commit' && await this.#tryRelease()) return 'COMMIT'
        this.#assertRollbackIsSafe()
        await this.shared.held.query(`ROLLBACK TO SAVEPOINT ${NESTED}; RELEASE SAVEPOINT ${NESTED}`)
        return 'ROLLBACK'
      } finally {
        this.#open = undefined
        this.shared.transactionTurn.release()
      }
    })
  }

  /** It fails if an error has aborted the transaction, in which case PostgreSQL turns a COMMIT into a ROLLBACK. */
  async #tryRelease (): Promise<boolean> {
    try {
      await this.shared.held.query(`RELEASE SAVEPOINT ${NESTED}`)
      return true
    } catch (error) {
      if (readErrorCode(error) === TRANSACTION_ABORTED) return false
      throw error
    }
  }

  /** PostgreSQL restores the earlier mode when the savepoint ends. */
  async #setReadOnly (client: object): Promise<void> {
    await this.#inTurn(client, () => this.shared.held.query('SET TRANSACTION READ ONLY'))
  }

  async #runOwnSavepoint (client: object, { kind }: Control, text: string): Promise<QueryResult> {
    const open = this.#open
    if (open === undefined) return await this.shared.runUnprotected(() => this.shared.held.query(text))
    if (open.owner !== client) {
      throw this.shared.fail('a handler used a savepoint while another client had a transaction open')
    }
    if (kind === 'rollback to') this.#assertRollbackIsSafe()
    open.hasOwnSavepoints = true
    return await this.#runInside(open, () => this.shared.held.query(text))
  }

  /**
   * Runs a statement of the open transaction's owner. After an error PostgreSQL would refuse the statements of every
   * client until the owner's ROLLBACK, so the work is undone at once where that is the only possible end.
   */
  async #runInside (open: NestedTransaction, send: () => Promise<QueryResult>): Promise<QueryResult> {
    if (open.isUndone) throw createAbortedError()
    try {
      return await send()
    } catch (error) {
      if (isServerError(error) && !open.hasOwnSavepoints && !open.hasForeignWrite) {
        // If the connection has dropped, the statement's own error says more.
        open.isUndone = await this.shared.held.tryQuery(`ROLLBACK TO SAVEPOINT ${NESTED}`)
      }
      throw error
    }
  }

  /**
   * Runs another client's statement inside the open transaction, whose owner may be waiting for it. A savepoint of its
   * own keeps its error from aborting that transaction, and shows whether it wrote, which a SELECT may do too.
   */
  async #runBeside (open: NestedTransaction, send: () => Promise<QueryResult>): Promise<QueryResult> {
    const before = await this.#countTransactionIds(`SAVEPOINT ${BESIDE}; ${COUNT_TRANSACTION_IDS}`)
    try {
      const result = await send()
      const after = await this.#countTransactionIds(`${COUNT_TRANSACTION_IDS}; RELEASE SAVEPOINT ${BESIDE}`)
      if (after !== before || UNDOABLE_COMMANDS.includes(result.command)) open.hasForeignWrite = true
      return result
    } catch (error) {
      await this.shared.held.query(`ROLLBACK TO SAVEPOINT ${BESIDE}; RELEASE SAVEPOINT ${BESIDE}`)
      throw error
    }
  }

  async #countTransactionIds (script: string): Promise<string> {
    const results = await this.shared.held.query(script) as unknown as QueryResult[]
    return results.flatMap(({ rows }) => rows)[0].count
  }

  #assertRollbackIsSafe (): void {
    if (this.#open?.hasForeignWrite !== true) return
    throw this.shared.fail("a handler's ROLLBACK would also undo a write that was made beside its transaction")
  }

  #checkIsolation ({ isolation }: TransactionModes): void {
    const actual = this.shared.held.isolation
    if (isolation === undefined || ISOLATION_LEVELS.indexOf(isolation) <= ISOLATION_LEVELS.indexOf(actual)) return
    throw this.shared.fail(`a handler asked for the isolation level "${isolation}", and the group has "${actual}". ` +
      'Set the "isolation" option of postgresTransaction')
  }

  /** Runs `work` on the connection. Only the owner's statements count as progress of the open transaction. */
  #inTurn<Result> (client: object, work: () => Promise<Result>): Promise<Result> {
    return this.shared.inTurn(async () => {
      this.#runningStatements++
      try {
        return await work()
      } finally {
        this.#runningStatements--
        if (this.#open === undefined || this.#open.owner === client) this.#watchForStall()
      }
    })
  }

  /** An open transaction that does nothing while another waits for its turn may be waiting for that one. */
  #watchForStall (): void {
    clearTimeout(this.#stallTimer)
    this.#stallTimer = undefined
    if (!this.shared.transactionTurn.hasWaiters) return
    this.#stallTimer = setTimeout(() => {
      if (this.#runningStatements > 0 || !this.shared.transactionTurn.hasWaiters) return this.#watchForStall()
      this.shared.fail('a transaction of a handler was idle for a second while another waited for it. In a group ' +
        'they take turns, so neither may await the other or slow work outside the database')
    }, STALL_TIMEOUT_MS).unref()
  }
}
