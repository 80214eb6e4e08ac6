import type { FastifyRequest } from 'fastify'

/** The options of the plugin that are about groups. */
export interface BatchGroupOptions {
  /**
   * Lets calls form groups that succeed or fail together. The hook begins a transaction, calls `run` with its handle,
   * commits if that resolves and rolls back if it rejects. Calls get the handle as `request.batch.transaction`.
   *
   * `run` rejects with the error that a handler threw, if there is one. If the hook fails, it can say what became of
   * the transaction with `rolledBack` on its error: `true` if nothing was kept, and `false` if that is unknown.
   * @example
   * import { postgresTransaction } from 'fastify-batch/postgres'
   *
   * await fastify.register(batchPlugin, { transaction: postgresTransaction(pool) })
   */
  transaction?: (run: (handle?: unknown) => Promise<void>, request: FastifyRequest) => unknown
  /**
   * The most transactions that this registration has open at once. Further groups wait in order, within their deadline.
   * With `postgresTransaction` the default is half the size of the pool, and at least 1. Otherwise there is no limit.
   */
  maxGroups?: number
}
