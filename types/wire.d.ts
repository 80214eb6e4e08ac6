/**
 * A condition on the results of other calls. A pointer holds unless it finds nothing, `null`, `false`, `0`, `""`
 * or `[]`.
 * @example '/post/body/editorId'
 * @example { value: '/read/status', is: 404 }
 * @example { not: '/me/body/isAdmin' }
 */
export type BatchCondition =
  | string
  | { value: string, is: string | number | boolean | null }
  | { not: BatchCondition }

/** The fields that say when a call or a fan-out runs. */
interface BatchOrderFields {
  /** The names of the calls that must have ended 2xx, or been skipped, before this one starts. */
  dependsOn?: readonly string[]
  /** The call is skipped unless this condition, or each condition of the list, holds. */
  when?: BatchCondition | readonly BatchCondition[]
  /** Calls with the same group run in one transaction, and succeed or fail together. */
  group?: string
  /**
   * The name by which pointers read the item of this fan-out.
   * @default 'item'
   */
  as?: string
}

/** A call of a POST batch in the named format. */
export interface BatchCall extends BatchOrderFields {
  /** A path that starts with one `/`, with its query. */
  url: string
  /**
   * The HTTP method, in upper or lower case.
   * @default 'GET'
   */
  method?: string
  headers?: Record<string, string>
  /** The body is sent as JSON, unless it is a string and the call has `encoding` or another `content-type`. */
  body?: unknown
  /** With `'base64'`, the `body` is a string that holds the exact bytes. */
  encoding?: 'base64'
  /**
   * Maps places in this call to JSON Pointers into the results of other calls.
   * @example { '{id}': '/me/body/id', '/headers/if-match': '/me/headers/etag', '/query/team': '/me/body/teamIds' }
   */
  use?: Record<string, string>
  /**
   * A JSON Pointer to an array in the results, in which a step `*` flattens. The call is made once for each item, which
   * `use` reads as `item`.
   * @example { each: '/orders/body', url: '/products/{id}', use: { '{id}': 'item/productId' } }
   */
  each?: string
  /**
   * JSON Pointers into the call's own result. A 2xx result then has its status and only these parts.
   * @example ['/body/name', '/headers/etag']
   */
  select?: readonly string[]
}

/**
 * A fan-out that runs several calls, called a row, for each item of an array.
 * @example
 * { each: '/posts/body', as: 'post', calls: { author: { url: '/users/{id}', use: { '{id}': 'post/authorId' } } } }
 */
export interface BatchFanOut extends BatchOrderFields {
  /** A JSON Pointer to an array in the results. */
  each: string
  /** The calls of one row, by name. They have no `group` of their own. */
  calls: BatchRequestWithRows
}

/** The body of a POST batch. A string is short for `{ url }`. */
export type BatchRequest = Record<string, string | BatchCall>

/** The body of a POST batch that may also hold fan-outs with `calls`. */
export type BatchRequestWithRows = Record<string, string | BatchCall | BatchFanOut>

/** The result of one call. */
export interface BatchResult<Body = unknown> {
  status: number
  /** The response's headers by lower-case name. They never include `set-cookie`. */
  headers: Record<string, string>
  /** `'base64'` means that the body is binary, and `'text'` that it is labelled JSON but is not. */
  encoding?: 'base64' | 'text'
  /** The field is left out if the response has no body. */
  body?: Body
  /** A call with `each` has these in place of `body`, in item order. Its status is 207 if any has failed. */
  results?: Array<BatchResult<Body>>
  /** A fan-out with `calls` has these in place of `body`, in item order. Its status is 207 if any call has failed. */
  rows?: Array<Record<string, BatchResult>>
  /** The call did not run, because a condition did not hold. Its status is 412, but that is no failure. */
  skipped?: true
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
  /** The number of calls that have ended. A fan-out counts as one call. */
  ended: number
  total: number
}

/** The body of a refusal, or of a result where the plugin answers for the call. */
export interface BatchErrorBody {
  statusCode: number
  code: string
  error: string
  message: string
  /** The name of the call at fault. */
  call?: string
  /** The field of that call. */
  field?: string
  /** The header at fault, in lower case. */
  header?: string
  /** The limit that was passed, in calls or in bytes. */
  limit?: number
}
