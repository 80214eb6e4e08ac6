import type { PathsFor, RequestOf, RouteResult, Untyped, UntypedRequest, UntypedResult } from './pipeline-routes.mjs'
import type { BatchJobProgress } from './wire.js'

declare const value: unique symbol
declare const result: unique symbol

/** Something that will be a `Value` once its call has run. */
export interface PendingOf<Value> {
  readonly [value]: Value
}

/** A pending value of which nothing is known. It has any member, and fits any place. */
export interface PendingUnknown extends PendingOf<never> {
  readonly [member: string]: PendingUnknown
}

/** A value in a result that has not arrived. It can be passed to a later call, and its members can be named. */
export type Pending<Value> =
  unknown extends Value ? PendingUnknown : PendingOf<Exclude<Value, undefined>> & MembersOf<NonNullable<Value>>

type MembersOf<Value> =
  [Value] extends [ReadonlyArray<infer Item>] ? { readonly [index: number]: Pending<Item> }
    : [Value] extends [object] ? { readonly [Key in keyof Value]-?: Pending<Value[Key]> }
        : unknown

/** A `Value` in which pending values may stand anywhere. */
export type Input<Value> =
  | PendingOf<Value>
  | (Value extends Uint8Array
    ? Value
    : Value extends object
      ? { readonly [Key in keyof Value]: Input<Value[Key]> }
      : Value)

/** A call or a fan-out, as `after` takes it. */
export interface Step<Result = unknown> {
  readonly [result]: Result
}

type Succeeded<Result> = Result extends { ok: true, body: infer Body }
  ? { status: number, headers: Record<string, string>, body: Body }
  : never

/** A call that is being written. Its members are those of a success, since only then do its dependants run. */
export type PendingCall<Result> = Step<Result> & MembersOf<Succeeded<Result>>

export interface PendingFanOut<Result> extends Step<FanOutResult<Result>> {
  readonly status: Pending<number>
  readonly results: Pending<Array<Succeeded<Result>>>
}

/** `ok` if every item is. A fan-out that could not start has no results, and its error as the `body`. */
export interface FanOutResult<Result> {
  ok: boolean
  status: number
  headers: Record<string, string>
  body?: unknown
  results: Result[]
}

/** What `run` makes of the value that its function returns. */
export type Resolved<Returned> =
  Returned extends PendingUnknown ? unknown
    : Returned extends Step<infer Result> ? Result
      : Returned extends PendingOf<infer Value> ? Value | undefined
        : Returned extends object ? { -readonly [Key in keyof Returned]: Resolved<Returned[Key]> }
          : Returned

type Caller<Paths, Method extends string> = [Paths] extends [Untyped]
  ? (url: string, request?: UntypedRequest) => PendingCall<UntypedResult>
  : TypedCaller<Paths, Method>

type TypedCaller<Paths, Method extends string> = <Path extends PathsFor<Paths, Method>>(
  url: Path,
  ...request: RequestOf<Paths[Path], Method>
) => PendingCall<RouteResult<Paths[Path], Method>>

type ItemOf<List> = List extends PendingUnknown
  ? PendingUnknown
  : List extends PendingOf<ReadonlyArray<infer Item> | null> ? Pending<Item> : never

export interface Api<Paths = Untyped> {
  get: Caller<Paths, 'get'>
  post: Caller<Paths, 'post'>
  put: Caller<Paths, 'put'>
  patch: Caller<Paths, 'patch'>
  delete: Caller<Paths, 'delete'>

  /**
   * Makes the call that `write` returns once for each item of a pending array. One inside another flattens.
   * @example api.each(orders.body, (order) => api.get('/products/{id}', { path: { id: order.productId } }))
   */
  each: <List extends PendingOf<readonly unknown[] | null>, Result>(
    list: List,
    write: (item: ItemOf<List>) => Step<Result>
  ) => PendingFanOut<Result extends FanOutResult<infer Inner> ? Inner : Result>

  /** Makes the calls that `write` makes a group: all or nothing. Gives what `write` returns. */
  atomic: <Returned>(write: () => Returned) => Returned
}

export interface PipelineOptions {
  /**
   * The batch route. Outside a browser it must be absolute.
   * @default '/batch'
   */
  url?: string | URL

  /**
   * What sends the batch.
   * @default globalThis.fetch
   */
  fetch?: typeof globalThis.fetch

  /** Sent on the batch, and so on every call. */
  headers?: RequestInit['headers']

  /** As in `fetch`. */
  credentials?: RequestInit['credentials']
}

export interface RunOptions {
  /** Ends the waiting. A job goes on. */
  signal?: AbortSignal

  /**
   * Runs the batch as a job, which survives a lost connection. The server must have `jobs`, and know the owner.
   * @default false
   */
  job?: boolean

  /** Told each time that the server says how far the job is. */
  onProgress?: (progress: BatchJobProgress) => void
}

/** Why `run` rejects when the server has answered, but not with results. */
export interface PipelineError extends Error {
  status: number
  /** Such as `FST_BATCH_TOO_MANY_CALLS`, if the answer has one. */
  code: string | undefined
}

/** Sends the calls that `write` makes as one batch, and gives what it returns, with results in place of the calls. */
export type Run<Paths = Untyped> =
  <const Returned>(write: (api: Api<Paths>) => Returned, options?: RunOptions) => Promise<Resolved<Returned>>

/**
 * @typeParam Paths - The `paths` that openapi-typescript makes of the app's OpenAPI document. Optional.
 * @example
 * const run = createPipeline<paths>({ url: '/batch' })
 * const { me, orders } = await run((api) => {
 *   const me = api.get('/me')
 *   return { me, orders: api.get('/users/{id}/orders', { path: { id: me.body.id } }) }
 * })
 */
export function createPipeline<Paths = Untyped> (options?: PipelineOptions): Run<Paths>
