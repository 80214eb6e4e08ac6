import type { FastifyPluginAsync } from 'fastify'
import type { BatchJobOptions, BatchJobStore } from './jobs.js'
import type { AllowedCall, BatchFormat, BatchInfo, BatchOptions, BatchOutcome } from './options.js'
import type {
  BatchCall, BatchErrorBody, BatchJobProgress, BatchLine, BatchRequest, BatchResponse, BatchResult
} from './wire.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** The name and the batch's own request if this is a call in a batch, otherwise `null`. */
    readonly batch: BatchInfo | null
  }

  interface FastifyContextConfig {
    /** `false` keeps this route out of batches. With `global: false`, only `true` lets it in. */
    batch?: boolean
    /** `true` lets this route into groups. It must do all its writes through `request.batch.transaction`. */
    batchAtomic?: boolean
  }
}

type BatchPlugin = FastifyPluginAsync<BatchOptions>

declare namespace fastifyBatch {
  export type { AllowedCall, BatchFormat, BatchInfo, BatchOptions, BatchOutcome }
  export type { BatchCall, BatchErrorBody, BatchLine, BatchRequest, BatchResponse, BatchResult }
  export type { BatchJobOptions, BatchJobProgress, BatchJobStore }
  export const batchPlugin: BatchPlugin
  export { batchPlugin as default }
}

declare function fastifyBatch (...parameters: Parameters<BatchPlugin>): ReturnType<BatchPlugin>

export = fastifyBatch
