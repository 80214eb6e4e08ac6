import type { FastifyBaseLogger } from 'fastify'
import { GroupClient } from './group-client.js'
import type { HeldConnection, Outcome } from './held-connection.js'
import { Savepoints } from './savepoints.js'
import { SharedConnection } from './shared-connection.js'

/** The adapter's hook rejects with this. The plugin reads `rolledBack` to tell the client what was kept. */
export class TransactionError extends Error {
  readonly rolledBack: boolean

  constructor (outcome: Outcome, cause: unknown) {
    super(outcome === 'rolled back'
      ? 'The transaction of a group was rolled back instead of committed'
      : 'The outcome of a group is unknown, because its commit got no answer or something else ended its transaction',
    { cause })
    this.rolledBack = outcome === 'rolled back'
  }
}

/** The transaction of one group on one pool. It gives out clients, and ends only when their queries have. */
export class GroupConnection {
  readonly shared: SharedConnection
  readonly #savepoints: Savepoints
  readonly #lentClients = new Set<GroupClient>()

  constructor (private readonly held: HeldConnection, log: FastifyBaseLogger) {
    this.shared = new SharedConnection(held, log)
    this.#savepoints = new Savepoints(this.shared)
  }

  /** Builds a client that works from any async context, as an explicit handle must. */
  createHandle (): GroupClient {
    return new GroupClient(this.shared, this.#savepoints)
  }

  lendClient (isInGroup: () => boolean): GroupClient {
    const onRelease = (): void => { this.#lentClients.delete(client) }
    const client = new GroupClient(this.shared, this.#savepoints, { isInGroup, onRelease })
    this.#lentClients.add(client)
    return client
  }

  /** Resolves only if the writes are certain to be kept. */
  async commit (): Promise<void> {
    const { shared } = this
    await this.#close()
    this.#failIfLeftOpen()
    if (shared.failure === undefined) await shared.finishQueries()
    // A BEGIN may have been among the queries that were waiting.
    this.#failIfLeftOpen()

    const { failure } = shared
    if (failure !== undefined) throw new TransactionError(await this.#abort(), failure)
    const failedCommit = await this.held.commit()
    if (failedCommit === undefined) return
    shared.noteError(failedCommit.error)
    throw new TransactionError(failedCommit.outcome, shared.explain(failedCommit.error))
  }

  /** Rejects only if something may have been kept. `cause` is what made the group fail. */
  async rollBack (cause: unknown): Promise<void> {
    await this.#close()
    if (await this.#abort() === 'unknown') throw new TransactionError('unknown', cause)
  }

  async #close (): Promise<void> {
    await this.shared.close()
    // Whoever still has a client gets no chance to clean up the session.
    if (this.#lentClients.size > 0) this.held.isReusable = false
  }

  #failIfLeftOpen (): void {
    if (this.#savepoints.hasOpenTransaction) this.shared.fail('a handler began a transaction and did not end it')
  }

  async #abort (): Promise<Outcome> {
    const { isIdle } = this.shared
    this.shared.abort()
    if (isIdle) return await this.held.rollBack()
    // A ROLLBACK would wait behind the query that is still running.
    this.held.abandon()
    return 'rolled back'
  }
}
