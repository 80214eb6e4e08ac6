import type {
  PathsWithMethod, RequestArguments, RouteResult, Untyped, UntypedRequest, UntypedResult
} from './pipeline-routes.mjs'
import type { SendOptions, SendRunOptions } from './pipeline-send.mjs'
import type {
  AnyList, Comparable, Computed, Condition, EachResult, ListItem, PendingBranch, PendingCall, Present, Resolved
} from './pipeline-values.mjs'

export type { PipelineError, SendFailure } from './pipeline-send.mjs'
// A compiler that writes declarations for the caller's code must be able to name every type in a result.
export type { CallResult, RouteResult, Untyped, UntypedResult } from './pipeline-routes.mjs'
export type {
  BranchOf, Computed, Condition, FanOutResult, Input, ListOf, MayBeMissing, Pending, PendingBranch, PendingCall,
  PendingFanOut, PendingList, PendingOf, PendingUnknown, Resolved, Step
} from './pipeline-values.mjs'
export type { BatchErrorBody } from './wire.js'

type Caller<Paths, Method extends string> = [Paths] extends [Untyped]
  ? (url: string, request?: UntypedRequest) => PendingCall<UntypedResult>
  : TypedCaller<Paths, Method>

/** For a mistyped path the compiler infers the union of all paths. Its error must name the path, not the request. */
type IsUnknownPath<Path, All> = [All] extends [Path] ? IsUnion<Path> : false
type IsUnion<Member, Whole = Member> = Member extends unknown ? [Whole] extends [Member] ? false : true : never

type TypedCaller<Paths, Method extends string> = <Path extends PathsWithMethod<Paths, Method>>(
  url: Path,
  ...request: IsUnknownPath<Path, PathsWithMethod<Paths, Method>> extends true
    ? [request?: unknown]
    : RequestArguments<Paths[Path], Method>
) => PendingCall<RouteResult<Paths[Path], Method>>

/** The function of `run` gets this, and writes its calls with it. */
export interface Api<Paths = Untyped> {
  get: Caller<Paths, 'get'>
  post: Caller<Paths, 'post'>
  put: Caller<Paths, 'put'>
  patch: Caller<Paths, 'patch'>
  delete: Caller<Paths, 'delete'>

  /**
   * Makes the calls in `write` for each item of a pending array, and gives the array of what it returns. If it returns
   * a call, the result is a fan-out with `results` instead. `write` itself runs once.
   * @example api.each(posts.body, (post) => ({ title: post.title, author: getUser(post.authorId).body.name }))
   */
  each: <List extends AnyList, const Returned extends NonNullable<unknown> | null>(
    list: List,
    write: (item: ListItem<List>) => Returned
  ) => EachResult<List, Returned>

  /**
   * Makes the calls in `write` only if the condition holds, and gives what `write` returns or else `undefined`. A
   * pending value holds unless it is missing, `null`, `false`, `0`, `''` or an empty array. `write` itself always runs.
   * @example api.when(post.editorId, (id) => api.get('/users/{id}', { path: { id } }).body.name)
   */
  when: <Tested extends Condition, const Returned>(
    condition: Tested,
    write: (value: Present<Tested>) => Returned
  ) => PendingBranch<Returned>

  /**
   * Gives the condition `value === literal`. With `throwOnError`, a status that is named here is no failure.
   * @example api.when(api.is(read.status, 404), () => api.post('/tags', { body: { name } }))
   */
  is: <Tested extends Condition>(value: Tested, literal: Comparable<Tested>) => Computed<boolean>

  /** Gives the opposite condition. Neither of the two holds if it reads the body of a call that failed. */
  not: (condition: Condition) => Computed<boolean>

  /** Makes the calls in `write` a group, which is kept whole or not at all, and gives what `write` returns. */
  atomic: <Returned>(write: () => Returned) => Returned
}

export interface PipelineOptions extends SendOptions {
  /**
   * The default for the option of `run` with the same name.
   * @default false
   */
  throwOnError?: boolean

  /**
   * How a pending array is written in a query: `ids=1,2` or `ids=1&ids=2`. An array that you write out, or pluck with
   * `api.each`, always repeats its name.
   * @default 'comma'
   */
  queryArrays?: 'comma' | 'repeat'
}

export interface RunOptions<Throws extends boolean = boolean> extends SendRunOptions {
  /**
   * Rejects with a `PipelineCallError` if any call fails, so that values are typed without `undefined`.
   * @default false
   */
  throwOnError?: Throws
}

/** With `throwOnError`, `run` rejects with this error when the batch has run and one of its calls has failed. */
export interface PipelineCallError extends Error {
  /** The key that the call is returned under, or else a name such as "call 2". */
  call: string
  status: number
  headers: Record<string, string>
  body: unknown
}

/** Sends the calls that `write` makes as one batch, and resolves to what it returns, with every value filled in. */
export type Run<Paths = Untyped, ThrowsByDefault extends boolean = false> =
  <const Returned, Throws extends boolean = ThrowsByDefault>(
    write: (api: Api<Paths>) => Returned,
    options?: RunOptions<Throws>
  ) => Promise<Resolved<Returned, NoInfer<Throws>>>

export interface Pipeline<Paths = Untyped, ThrowsByDefault extends boolean = false>
  extends Run<Paths, ThrowsByDefault> {
  /**
   * Sends the batch as `run` does, but gives a promise for each key of the returned object. Each resolves as soon as
   * its own calls have arrived.
   * @example const { me, report } = run.stream((api) => ({ me: api.get('/me'), report: api.get('/report') }))
   */
  stream: <const Returned extends object, Throws extends boolean = ThrowsByDefault>(
    write: (api: Api<Paths>) => Returned,
    options?: RunOptions<Throws>
  ) => { -readonly [Key in keyof Returned]: Promise<Resolved<Returned[Key], NoInfer<Throws>>> }
}

/** Makes a `run` function that rejects if any call fails. */
export function createPipeline<Paths = Untyped> (
  options: PipelineOptions & { throwOnError: true }
): Pipeline<Paths, true>

/**
 * Makes a `run` function, which turns code that reads like a waterfall into one batch.
 * @typeParam Paths - The `paths` that openapi-typescript makes of the app's OpenAPI document. It is optional.
 * @example
 * const run = createPipeline<paths>({ url: '/batch' })
 * const { me, orders } = await run((api) => {
 *   const me = api.get('/me')
 *   return { me, orders: api.get('/users/{id}/orders', { path: { id: me.body.id } }) }
 * })
 */
export function createPipeline<Paths = Untyped> (options?: PipelineOptions): Pipeline<Paths>
