import type { FastifyRequest } from 'fastify'
import type { Pool, PoolClient } from 'pg'

export interface PostgresTransactionOptions {
  /** The isolation level of a group's transaction. The default is the server's. */
  isolation?: 'read committed' | 'repeatable read' | 'serializable'
  /** How many times a group starts over after a serialization failure or a deadlock. The default is 0. */
  retries?: number
}

/** A value for the plugin's `transaction` option. */
export type PostgresTransactionHook =
  (run: (client: PoolClient) => Promise<void>, request: FastifyRequest) => Promise<void>

/**
 * Runs each group in one transaction on a connection from `pool`. While a call of the group is running, `pool.query()`
 * and `pool.connect()` use that connection, so handlers and the libraries on top of the pool need no change.
 * @example await fastify.register(batchPlugin, { transaction: postgresTransaction(fastify.pg.pool) })
 */
export function postgresTransaction (pool: Pool, options?: PostgresTransactionOptions): PostgresTransactionHook

/**
 * Runs `work` outside the current group, if there is one, so that its writes survive a rollback.
 * @example await outsideGroup(() => pool.query('INSERT INTO failed_logins VALUES ($1)', [name]))
 */
export function outsideGroup<Result> (work: () => Result): Promise<Awaited<Result>>

/**
 * A Prisma client on an adapted pool needs this extension. Without it, Prisma sends the operations that several
 * requests make in one tick all inside one request's group, or all outside it.
 * @example const prisma = new PrismaClient({ adapter: new PrismaPg(pool) }).$extends(prismaExtension)
 */
export const prismaExtension: {
  name: string
  query: {
    $allOperations: <Args>(operation: { args: Args, query: (args: Args) => PromiseLike<unknown> }) => Promise<unknown>
  }
}
