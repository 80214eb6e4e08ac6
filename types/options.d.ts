import type { FastifyRequest, RouteShorthandOptions } from 'fastify'
import type { BatchGroupOptions } from './groups.js'
import type { BatchJobOptions } from './jobs.js'

/** The wire formats that a batch route can speak. */
export type BatchFormat = 'named' | 'odata' | 'graph' | 'google' | 'facebook'

/** A call as `allow` sees it, after its references have been filled in and `basePath` has been applied. */
export interface AllowedCall {
  name: string
  /** The HTTP method, in upper case. */
  method: string
  /** The path and query. Needless escapes are undone, so `/%61dmin` reads `/admin`. */
  url: string
}

/** The report on one call that `onResult` receives. */
export interface BatchOutcome {
  name: string
  /** In a fan-out, the position of the item. */
  readonly index?: number
  /** The HTTP method, in upper case. */
  method: string
  /** The path and query. `{}` marks a reference that was never filled in. */
  url: string
  /** The pattern that the router matched, such as `/users/:id`. */
  route: string | undefined
  status: number
  /** The `FST_BATCH_*` code, if the plugin answered in place of the route. */
  code: string | undefined
  /** The size of the body that the route sent, or 0 if there is a `code`. */
  bytes: number
  /** The milliseconds from the call's start to its end, or 0 if it never started. */
  duration: number
}

export interface BatchOptions extends BatchGroupOptions {
  /**
   * The path of the batch route, under the `prefix` if there is one.
   * @default '/batch'
   */
  url?: string

  /**
   * The wire format.
   * @default 'named'
   * @example { format: 'graph', url: '/v1.0/$batch' }
   */
  format?: BatchFormat

  /**
   * With `false`, each name holds only the body, or `null` if there is none. This is for the named format.
   * @default true
   */
  envelope?: boolean

  /**
   * A path that is put before every call's URL. Calls cannot leave it.
   * @default ''
   * @example { basePath: '/api' } // ?a=/users calls /api/users
   */
  basePath?: string

  /**
   * The most calls in a batch. A larger batch is a 413. In a fan-out, each call that runs counts.
   * @default 100
   */
  maxCalls?: number

  /**
   * The most calls of one batch that run at the same time. With `1`, they run in order.
   * @default 50
   */
  concurrency?: number

  /**
   * The milliseconds for the whole batch. At this deadline, running calls get a 504 and waiting calls get a 503.
   * @default 30000
   */
  timeout?: number

  /**
   * The most bytes in one call's response body. A call that sends more gets a 502.
   * @default 8388608 (8 MiB)
   */
  maxCallBytes?: number

  /**
   * The most bytes of response bodies that a batch holds. The call that passes this limit gets a 502.
   * @default 33554432 (32 MiB)
   */
  maxBatchBytes?: number

  /**
   * The most bytes of response bodies that all batches of this registration hold at once. A body counts until it has
   * been written to the socket, and each batch's first MiB is exempt. The call that passes this limit gets a 502.
   * @default 268435456 (256 MiB)
   */
  maxServerBytes?: number

  /**
   * Runs once for every call, including one that never started. `request` is the batch's own request. If it throws, the
   * error is logged.
   * @example { onResult: ({ route, status, duration }) => histogram.observe({ route, status }, duration) }
   */
  onResult?: (outcome: BatchOutcome, request: FastifyRequest) => unknown

  /**
   * Runs just before each call. If it returns `false` or throws, the call gets a 403. `request` is the batch's own
   * request.
   * @example { allow: (call) => call.method === 'GET' }
   */
  allow?: (call: AllowedCall, request: FastifyRequest) => boolean | Promise<boolean>

  /**
   * Lets a POST batch run as a job, which outlives its connection and is safe to retry. This is for the named format.
   * @example { jobs: { owner: (request) => request.user.id } }
   */
  jobs?: BatchJobOptions

  /**
   * With `false`, only routes with `config: { batch: true }` can be called.
   * @default true
   */
  global?: boolean

  /**
   * More header names that a call may set. Do not list one that a proxy in front of the app checks or sets, because a
   * call could then forge it.
   * @default []
   * @example { callHeaders: ['x-trace-note'] }
   */
  callHeaders?: readonly string[]

  /**
   * The only header names that results show and that references can read. By default, they show all.
   * @example { responseHeaders: ['content-type', 'etag'] }
   */
  responseHeaders?: readonly string[]

  /**
   * The query parameters of a GET batch that are not calls, such as a cache buster.
   * @default ['_']
   */
  ignoreQuery?: readonly string[]

  /**
   * Fastify's options for the batch route itself. Its `bodyLimit` covers the whole batch.
   * @default {}
   * @example { routeOptions: { bodyLimit: 4194304, schema: { tags: ['batch'] } } }
   */
  routeOptions?: Omit<RouteShorthandOptions, 'handler'>

  /**
   * How calls reach their routes: through `fastify.inject()`, or by the faster `fastify.routing()`.
   * @default 'inject'
   */
  dispatch?: 'inject' | 'direct'
}

/** What `request.batch` holds in a call. */
export interface BatchInfo {
  /** The call's name. */
  readonly name: string
  /** In a fan-out, the position of the item. */
  readonly index?: number
  /** The batch's own request. */
  readonly parent: FastifyRequest
  /** In a group, the handle that the `transaction` hook passed to `run`. */
  readonly transaction?: unknown
}
