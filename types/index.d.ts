import type { FastifyPluginAsync, FastifyRequest } from 'fastify'
import type { BatchJobOptions, BatchJobStore } from './jobs.js'
import type { AllowedCall, BatchFormat, BatchInfo, BatchOptions, BatchOutcome } from './options.js'
import type {
  BatchCall, BatchCondition, BatchErrorBody, BatchFanOut, BatchJobProgress, BatchLine, BatchRequest,
  BatchRequestWithRows, BatchResponse, BatchResult
} from './wire.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** The name and the batch's own request if this is a call in a batch, otherwise `null`. */
    readonly batch: BatchInfo | null
  }

  interface FastifyContextConfig {
    /** `false` keeps this route out of batches. With `global: false`, only `true` lets it in. */
    batch?: boolean
    /**
     * `true` lets this route into groups. All its writes must go through the pool that `postgresTransaction` was given,
     * or through `request.batch.transaction`.
     */
    batchAtomic?: boolean
  }
}

type BatchPlugin = FastifyPluginAsync<BatchOptions>

declare namespace fastifyBatch {
  export type { AllowedCall, BatchFormat, BatchInfo, BatchOptions, BatchOutcome }
  export type { BatchCall, BatchErrorBody, BatchLine, BatchRequest, BatchResponse, BatchResult }
  export type { BatchCondition, BatchFanOut, BatchRequestWithRows }
  export type { BatchJobOptions, BatchJobProgress, BatchJobStore }
  export const batchPlugin: BatchPlugin

  /**
   * In a group, this runs `callback` once after the commit and outside the transaction, and drops it on a rollback or a
   * retry. Anywhere else it runs `callback` at once. A throw or rejection is logged.
   * @example afterCommit(request, () => mailer.sendReceipt(order))
   */
  export function afterCommit (request: Pick<FastifyRequest, 'batch' | 'log'>, callback: () => unknown): void

  export { batchPlugin as default }
}

declare function fastifyBatch (...parameters: Parameters<BatchPlugin>): ReturnType<BatchPlugin>

export = fastifyBatch
