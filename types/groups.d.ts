import type { FastifyRequest } from 'fastify'

/** The options of the plugin that are about groups. */
export interface BatchGroupOptions {
  /**
   * Lets calls form groups that succeed or fail together. It begins a transaction, calls `run` with its handle, commits
   * if that resolves and rolls back if it rejects. Calls get the handle as `request.batch.transaction`.
   * @example { transaction: (run) => fastify.pg.transact(run) }
   */
  transaction?: (run: (handle?: unknown) => Promise<void>, request: FastifyRequest) => unknown
}
