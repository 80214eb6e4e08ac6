import { EventEmitter } from 'node:events'
import type { PoolClient, QueryConfig, QueryResult, Submittable } from 'pg'
import { groupClientError } from '../../errors/index.js'
import type { Savepoints } from './savepoints.js'
import { createEmptyResult, type SharedConnection } from './shared-connection.js'
import { splitAtControls, type Statement } from './statements.js'

type Callback = (error: Error | null, result?: unknown) => void

/** pg calls `handleError` on a query object that it cannot run. */
interface QueryObject extends Submittable {
  readonly text?: string
  callback?: Callback
  handleError: (error: Error, connection: unknown) => void
  /** A cursor has `close`, and a stream has `destroy`. */
  close?: (callback: () => void) => void
  destroy?: () => void
}

/** The terms on which the pool has lent a client. The handle that the calls get is no loan. */
export interface Loan {
  /** Whether the running code is in the client's group. An app may keep a client for other requests. */
  readonly isInGroup: () => boolean
  readonly onRelease: () => void
}

/** These members of a `pg.Client` only describe the connection, so it is safe to pass them on. */
const DESCRIPTIVE_MEMBERS = [
  'user', 'database', 'host', 'port', 'processID', 'escapeIdentifier', 'escapeLiteral', 'getTypeParser'
]

const ROLLBACK: Statement = { text: 'ROLLBACK', control: { kind: 'rollback', isChained: false } }

/**
 * What `pool.connect()` gives in a group, in place of a `pg.PoolClient`. Each has a transaction state of its own, as a
 * real client does, and none can reach the connection after the group has ended.
 */
export class GroupClient extends EventEmitter {
  /** Settles when the client's latest query has, so that its queries run in the order in which they were made. */
  #latestQuery: Promise<unknown> = Promise.resolve()
  #runningQueryObject: QueryObject | undefined

  constructor (
    private readonly shared: SharedConnection,
    private readonly savepoints: Savepoints,
    private readonly loan?: Loan
  ) {
    super()
    const { client } = shared.held
    for (const name of DESCRIPTIVE_MEMBERS) {
      const member: unknown = client[name as keyof PoolClient]
      Reflect.set(this, name, typeof member === 'function' ? member.bind(client) : member)
    }
  }

  /** It takes all the forms of `pg.Client#query`. */
  query (config: string | QueryConfig | QueryObject, values?: unknown[] | Callback, callback?: Callback): unknown {
    if (config === null || config === undefined) throw new TypeError('Client was passed a null or undefined query')
    if (typeof values === 'function') return this.query(config, undefined, values)
    if (isQueryObject(config)) return this.#submit(config, callback)

    const { callback: ownCallback, text } = (typeof config === 'string' ? { text: config } : config) as QueryObject
    const result = this.#run(ownCallback ? withoutCallback(config as QueryConfig) : config, text ?? '', values)
    const onSettled = callback ?? ownCallback
    if (onSettled === undefined) return result
    // A throw from the callback is then an uncaught exception, as it is with pg.
    result.then((value) => process.nextTick(onSettled, null, value), (error) => process.nextTick(onSettled, error))
    return undefined
  }

  /**
   * A real client that is released with an error is closed. That ends its cursor, rolls its transaction back and drops
   * the state of its session. The last of these has to wait until the group ends.
   */
  readonly release = (error?: unknown): void => {
    this.loan?.onRelease()
    if (error) {
      this.shared.held.isReusable = false
      if (this.#runningQueryObject !== undefined) closeQueryObject(this.#runningQueryObject)
    }
    if (!this.shared.isUsable) return
    this.#enqueue(async () => {
      if (!this.savepoints.isOpenFor(this)) return
      if (error) await this.#runStatements([ROLLBACK])
      else this.shared.fail('a handler sent BEGIN with pool.query(), or released a client in mid-transaction')
    })
  }

  async #run (config: string | QueryConfig, text: string, values: unknown[] | undefined): Promise<unknown> {
    const statements = splitAtControls(text)
    // The group is rolled back in any case, and an error here would hide the one that the handler is dealing with.
    if (!this.shared.isUsable && isLoneRollback(statements)) return createEmptyResult('ROLLBACK')
    this.#assertMayQuery()

    // PostgreSQL refuses several statements with parameters before it runs any.
    const hasValues = Boolean((values ?? (config as QueryConfig).values)?.length)
    if (statements === undefined || (hasValues && statements.length > 1)) {
      return await this.#enqueue(() => this.savepoints.runOrdinary(this, () => this.shared.held.query(config, values)))
    }
    const results = await this.#enqueue(() => this.#runStatements(statements, config))
    return results.length === 1 ? results[0] : results
  }

  async #runStatements (statements: Statement[], config?: string | QueryConfig): Promise<QueryResult[]> {
    const options = typeof config === 'object' ? { ...config, name: undefined } : {}
    const results: QueryResult[] = []
    for (const { text, control } of statements) {
      results.push(control === undefined
        ? await this.savepoints.runOrdinary(this, () => this.shared.held.query({ ...options, text }))
        : await this.savepoints.runControl(this, control, text))
    }
    return results
  }

  /** Runs a cursor, a stream or a `pg.Query`. Each reports its own results and errors. */
  #submit (query: QueryObject, callback: Callback | undefined): QueryObject {
    query.callback ??= callback
    let isSubmitted = false
    const send = async (): Promise<QueryResult> => {
      isSubmitted = true
      this.#runningQueryObject = query
      await this.shared.holdForCursor(this.shared.held.submit(query))
        .finally(() => { this.#runningQueryObject = undefined })
      return createEmptyResult('SELECT')
    }
    const submitInTurn = async (): Promise<void> => {
      this.#assertMayQuery()
      if (splitAtControls(query.text ?? '') !== undefined) {
        throw this.shared.fail('a handler controlled a transaction with a query object. Pass the text instead')
      }
      await this.#enqueue(() => this.savepoints.runOrdinary(this, send))
    }
    submitInTurn().catch((error: Error) => {
      if (!isSubmitted) query.handleError(error, this.shared.held.client.connection)
    })
    return query
  }

  #assertMayQuery (): void {
    if (this.loan?.isInGroup() === false) throw groupClientError()
    this.shared.assertOpen()
  }

  #enqueue<Result> (work: () => Promise<Result>): Promise<Result> {
    const result = this.#latestQuery.then(work, work)
    this.#latestQuery = result
    this.shared.track(result)
    return result
  }
}

function isQueryObject (config: string | QueryConfig | QueryObject): config is QueryObject {
  return typeof (config as Partial<Submittable>).submit === 'function'
}

function closeQueryObject (query: QueryObject): void {
  if (query.destroy === undefined) query.close?.(() => {})
  else query.destroy()
}

/** The config may be an instance with getters, as those of template tags are, so it is extended and not copied. */
function withoutCallback (config: QueryConfig): QueryConfig {
  return Object.create(config, { callback: { value: undefined } }) as QueryConfig
}

function isLoneRollback (statements: Statement[] | undefined): boolean {
  return statements?.length === 1 && statements[0].control?.kind === 'rollback'
}
