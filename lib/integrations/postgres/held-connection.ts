import { connect } from 'node:net'
import type { Pool, PoolClient, QueryConfig, QueryResult, Submittable } from 'pg'
import { runInGroupContext } from '../../dispatch/transaction/group-context.js'
import type { IsolationLevel } from './statements.js'

/** This savepoint is set right after BEGIN. It is gone if anything has ended the transaction since. */
const MARKER = 'fastify_batch_group'

export const TRANSACTION_ABORTED = '25P02'
const NO_ACTIVE_TRANSACTION = '25P01'
const NO_SUCH_SAVEPOINT = '3B001'

/** https://www.postgresql.org/docs/current/protocol-message-formats.html#PROTOCOL-MESSAGE-FORMATS-CANCELREQUEST */
const CANCEL_REQUEST_CODE = 80877102
const CANCEL_TIMEOUT_MS = 5000

/** What became of a transaction that was not committed with certainty. */
export type Outcome = 'rolled back' | 'unknown'

export interface FailedCommit {
  readonly outcome: Outcome
  readonly error: unknown
}

export function readErrorCode (error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code
}

/** Other errors come from pg itself, such as a timeout or a value that it cannot encode. */
export function isServerError (error: unknown): boolean {
  return (error as { severity?: unknown } | null | undefined)?.severity !== undefined
}

/**
 * The real connection that a group holds, from BEGIN until it goes back to the pool. Everything here runs outside the
 * group's context, because the socket and the pool's queue would pass that context on to other requests.
 */
export class HeldConnection {
  /** The level that the transaction runs at. */
  isolation: IsolationLevel = 'read committed'
  /** It is false if the session may hold something that a rollback does not undo, such as an advisory lock. */
  isReusable = true
  #connectionError: Error | undefined

  private constructor (readonly client: PoolClient, private readonly pool: Pool) {
    // Without an `error` listener, pg ends the process if the connection drops.
    client.on('error', this.#onError)
  }

  static async begin (pool: Pool, isolation: IsolationLevel | undefined): Promise<HeldConnection> {
    const held = new HeldConnection(await runInGroupContext(undefined, () => pool.connect()), pool)
    const begin = isolation === undefined ? 'BEGIN' : `BEGIN ISOLATION LEVEL ${isolation}`
    try {
      const results = await held.query(`${begin}; SAVEPOINT ${MARKER}; SHOW transaction_isolation`)
      held.isolation = (results as unknown as QueryResult[])[2].rows[0].transaction_isolation
      return held
    } catch (error) {
      held.discard()
      throw error
    }
  }

  query (config: string | QueryConfig, values?: unknown[]): Promise<QueryResult> {
    // pg would say only that the client is not queryable, and not why.
    if (this.#connectionError !== undefined) return Promise.reject(this.#connectionError)
    return runInGroupContext(undefined, () => this.client.query(config, values))
  }

  /** Resolves to whether the query succeeded. */
  tryQuery (text: string): Promise<boolean> {
    return this.query(text).then(() => true, () => false)
  }

  /** Runs a cursor or a stream. pg sends the empty query only once that has ended, so it tells when. */
  async submit (submittable: Submittable): Promise<void> {
    runInGroupContext(undefined, () => this.client.query(submittable))
    await this.query('')
  }

  /** Commits and gives the connection back. It resolves to `undefined` only if the writes are certain to be kept. */
  async commit (): Promise<FailedCommit | undefined> {
    try {
      // COMMIT alone reports success for a transaction that an error has aborted, and for one that has ended.
      await this.query(`RELEASE SAVEPOINT ${MARKER}`)
    } catch (error) {
      return { outcome: await this.rollBack(), error }
    }
    try {
      await this.query('COMMIT')
    } catch (error) {
      return { outcome: await this.#findOutcomeOfFailedCommit(error), error }
    }
    this.#release()
    return undefined
  }

  /** Rolls back and gives the connection back. If the connection has dropped, the server has rolled back. */
  async rollBack (): Promise<Outcome> {
    try {
      await this.query(`ROLLBACK TO SAVEPOINT ${MARKER}; ROLLBACK`)
    } catch (error) {
      this.abandon()
      const code = readErrorCode(error)
      return code === NO_ACTIVE_TRANSACTION || code === NO_SUCH_SAVEPOINT ? 'unknown' : 'rolled back'
    }
    this.#release()
    return 'rolled back'
  }

  /** Closes the connection, which rolls back, instead of lending it to someone else in an unknown state. */
  discard (): void {
    // The listener stays, because the connection may report an error while it closes.
    runInGroupContext(undefined, () => this.client.release(true))
  }

  /**
   * Discards a connection that may be running a statement. The server would not notice the closed socket, and so keep
   * its locks, until that statement has ended. So the statement is cancelled too.
   */
  abandon (): void {
    // With the `stream` option, the app makes its own sockets, and the client's address means nothing.
    const canCancel = this.#connectionError === undefined && this.pool.options.stream === undefined
    if (canCancel) runInGroupContext(undefined, sendCancelRequest, this.client)
    this.discard()
  }

  /** A server that refuses a commit says so and stays connected. After any other failure, it may have committed. */
  async #findOutcomeOfFailedCommit (error: unknown): Promise<Outcome> {
    if (isServerError(error) && await this.tryQuery('')) {
      this.#release()
      return 'rolled back'
    }
    this.discard()
    return 'unknown'
  }

  #release (): void {
    if (!this.isReusable) return this.discard()
    this.client.off('error', this.#onError)
    runInGroupContext(undefined, () => this.client.release())
  }

  readonly #onError = (error: Error): void => {
    this.#connectionError ??= error
  }
}

/** It takes a socket of its own, because the pool may be empty. pg has no documented way to cancel a statement. */
function sendCancelRequest (client: PoolClient): void {
  const { host, port, processID, secretKey } = client as PoolClient & { processID?: unknown, secretKey?: unknown }
  if (typeof processID !== 'number' || typeof secretKey !== 'number') return

  const message = Buffer.alloc(16)
  const fields = [message.length, CANCEL_REQUEST_CODE, processID, secretKey]
  fields.forEach((field, index) => message.writeInt32BE(field, index * 4))
  const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host)
  // If the request is lost, the server rolls back when the statement ends.
  socket.on('error', () => {}).setTimeout(CANCEL_TIMEOUT_MS, () => socket.destroy())
  socket.unref().resume().end(message)
}
