import type { FastifyRequest, RouteShorthandOptions } from 'fastify'
import type { BatchGroupOptions } from './groups.js'
import type { BatchJobOptions } from './jobs.js'

/** The wire formats that a batch route can speak. */
export type BatchFormat = 'named' | 'odata' | 'graph' | 'google' | 'facebook'

/** A call as `allow` sees it: references filled in, `basePath` applied. */
export interface AllowedCall {
  name: string
  /** In upper case. */
  method: string
  /** Path and query. Needless escapes are undone, so `/%61dmin` reads `/admin`. */
  url: string
}

/** What became of a call, as `onResult` sees it. */
export interface BatchOutcome {
  name: string
  /** Of an item in a fan-out. */
  readonly index?: number
  /** In upper case. */
  method: string
  /** Path and query. `{}` stands for a reference that was never filled. */
  url: string
  /** The pattern that the router matched, such as `/users/:id`. */
  route: string | undefined
  status: number
  /** The `FST_BATCH_*` code, where the plugin answered for the call. */
  code: string | undefined
  /** Of the body that the route sent. 0 where there is a `code`. */
  bytes: number
  /** In milliseconds. 0 for a call whose turn never came. */
  duration: number
}

export interface BatchOptions extends BatchGroupOptions {
  /**
   * The batch route, under the `prefix` if there is one.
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
   * With `false`, each name holds the bare body (`null` for none). For the named format.
   * @default true
   */
  envelope?: boolean

  /**
   * Put before every call's URL. Calls cannot leave it.
   * @default ''
   * @example { basePath: '/api' } // ?a=/users calls /api/users
   */
  basePath?: string

  /**
   * The most calls in a batch. One more gives a 413.
   * @default 100
   */
  maxCalls?: number

  /**
   * The most calls of one batch in flight. `1` runs them in order.
   * @default 50
   */
  concurrency?: number

  /**
   * Milliseconds for the whole batch. Then running calls get a 504 and waiting ones a 503.
   * @default 30000
   */
  timeout?: number

  /**
   * The most bytes in one call's response body. More gives that call a 502.
   * @default 8388608 (8 MiB)
   */
  maxCallBytes?: number

  /**
   * The most bytes of response bodies that a batch holds. The call that passes it gets a 502.
   * @default 33554432 (32 MiB)
   */
  maxBatchBytes?: number

  /**
   * The most bytes of response bodies that all batches of this registration hold at once, until they have left for the
   * socket. A batch's first MiB is exempt. The call that passes it gets a 502.
   * @default 268435456 (256 MiB)
   */
  maxServerBytes?: number

  /**
   * Told of every call once, also of one that never ran, with the batch's own request. A throw is logged.
   * @example { onResult: ({ route, status, duration }) => histogram.observe({ route, status }, duration) }
   */
  onResult?: (outcome: BatchOutcome, request: FastifyRequest) => unknown

  /**
   * Asked just before each call runs, with the batch's own request. `false` or a throw gives the call a 403.
   * @example { allow: (call) => call.method === 'GET' }
   */
  allow?: (call: AllowedCall, request: FastifyRequest) => boolean | Promise<boolean>

  /**
   * Lets a POST with `Prefer: respond-async` run as a job, which outlives its connection. For the named format.
   * @example { jobs: { owner: (request) => request.user.id } }
   */
  jobs?: BatchJobOptions

  /**
   * With `false`, only routes with `config: { batch: true }` can be called.
   * @default true
   */
  global?: boolean

  /**
   * More header names that a call may set. List none that a proxy in front checks or sets.
   * @default []
   * @example { callHeaders: ['x-trace-note'] }
   */
  callHeaders?: readonly string[]

  /**
   * If given, the only header names kept in results.
   * @example { responseHeaders: ['content-type', 'etag'] }
   */
  responseHeaders?: readonly string[]

  /**
   * Parameters of a GET batch that are not calls.
   * @default ['_']
   */
  ignoreQuery?: readonly string[]

  /**
   * Options for the batch route itself.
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
  /** Of an item in a fan-out. */
  readonly index?: number
  /** The batch's own request. */
  readonly parent: FastifyRequest
  /** In a group: the handle that `transaction` gave to `run`. */
  readonly transaction?: unknown
}
