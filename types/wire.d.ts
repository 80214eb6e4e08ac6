/** A call of a POST batch in the named format. */
export interface BatchCall {
  /** A path that starts with one `/`, with its query. */
  url: string
  /**
   * In any case.
   * @default 'GET'
   */
  method?: string
  headers?: Record<string, string>
  /** Sent as JSON, but for a string with `encoding` or with a `content-type` that is not JSON. */
  body?: unknown
  /** The `body` is a string that holds the exact bytes. */
  encoding?: 'base64'
  /** Names of calls that must end 2xx before this one starts. */
  dependsOn?: readonly string[]
  /**
   * Places in this call, each with a JSON Pointer to its value in the results.
   * @example { '{id}': '/me/body/id', '/headers/if-match': '/me/headers/etag' }
   */
  use?: Record<string, string>
  /**
   * A JSON Pointer to an array in the results, in which a step `*` flattens. The call is made once for each item, which
   * `use` reads as `item`.
   * @example { each: '/orders/body', url: '/products/{id}', use: { '{id}': 'item/productId' } }
   */
  each?: string
  /** Calls with the same group run in one transaction, and succeed or fail together. */
  group?: string
}

/** The body of a POST batch. A string is short for `{ url }`. */
export type BatchRequest = Record<string, string | BatchCall>

/** What became of one call. */
export interface BatchResult<Body = unknown> {
  status: number
  /** By lower-case name. Never `set-cookie`. */
  headers: Record<string, string>
  /** `'base64'`: the body is binary. `'text'`: it is labelled JSON but is not. */
  encoding?: 'base64' | 'text'
  /** Left out when there is none. */
  body?: Body
  /** In place of `body`, for a call with `each`: in item order. The status is 200 if all are 2xx, else 207. */
  results?: Array<BatchResult<Body>>
  /** The call set cookies in a job, or after the stream had begun, so the caller did not get them. */
  cookiesDropped?: true
  /** The body names an `FST_BATCH_*` code, but it is the route that sent it. */
  fromRoute?: true
}

/** The response to a batch, by call name. */
export type BatchResponse<Name extends string = string> = Record<Name, BatchResult>

/** One line of a streamed response. */
export interface BatchLine<Body = unknown> extends BatchResult<Body> {
  name: string
}

/** The body of a 202 about a job. */
export interface BatchJobProgress {
  id: string
  state: 'running' | 'ended'
  /** Calls, of which a fan-out is one. */
  ended: number
  total: number
}

/** The body of a result where the plugin answers for the call. */
export interface BatchErrorBody {
  statusCode: number
  code: string
  error: string
  message: string
}
