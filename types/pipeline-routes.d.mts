// Reads the requests and results of routes out of the `paths` that openapi-typescript writes.

import type { Input, ListOf, PendingOf, Prerequisite } from './pipeline-values.mjs'
import type { BatchErrorBody } from './wire.js'

declare const untyped: unique symbol

/** This stands in for `paths`. It accepts any path and any request, and its bodies are `unknown`. */
export interface Untyped {
  readonly [untyped]: true
}

type Scalar = string | number | boolean | bigint
type CallHeaders = Input<Record<string, Scalar | null | undefined>> | globalThis.Headers

interface CommonFields {
  headers?: CallHeaders
  /** These calls must have ended 2xx, or been skipped, before this one starts. */
  after?: readonly Prerequisite[]
}

export interface UntypedRequest extends CommonFields {
  /** A value for each `{name}` in the URL. */
  path?: Record<string, Input<Scalar>>
  /** An array repeats its name. `null` and `undefined` are left out. */
  query?: Record<string, Input<Scalar | Date | ReadonlyArray<Scalar | null> | null | undefined>> | URLSearchParams
  /** It is sent as JSON, unless it is bytes, a `Blob`, `FormData` or `URLSearchParams`, or text of another type. */
  body?: unknown
}

/** The result of one call. */
export interface CallResult<Ok, Status, Body> {
  ok: Ok
  status: Status
  /** The names are in lower case. */
  headers: Record<string, string>
  body: Body
  /** The call did not run, because a value that it takes was skipped or is an empty list. Its status is 412. */
  skipped?: true
}

export type UntypedResult = CallResult<true, number, unknown> | CallResult<false, number, unknown>

export type PathsWithMethod<Paths, Method extends string> = {
  [Path in keyof Paths]: Paths[Path] extends Record<Method, object> ? Path : never
}[keyof Paths]

type Member<Holder, Key> = Key extends keyof Holder ? Exclude<Holder[Key], undefined> : never
type EmptyObject = Record<never, never>

/** A field of the request, which is required where anything in it is. */
type Field<Name extends string, Value, Given> =
  [Value] extends [never] ? { [_ in Name]?: never }
    : EmptyObject extends Value ? { [_ in Name]?: Given }
      : { [_ in Name]: Given }

type InputMembers<Value> = { readonly [Key in keyof Value]: Input<Value[Key]> }

type QueryMembers<Query> = { readonly [Key in keyof Query]: Input<Query[Key]> | PluckedWithNulls<Query[Key]> }

/** A query leaves out the nulls of a plucked array. */
type PluckedWithNulls<Value> =
  Value extends ReadonlyArray<infer Item> ? ListOf<unknown> & PendingOf<ReadonlyArray<Item | null>> : never

type RequestContent<Content> = {
  [Type in keyof Content]: Type extends `${string}json${string}` | `text/${string}`
    ? Input<Content[Type]>
    : RequestInit['body']
}[keyof Content]

type BodyField<Operation> =
  [Member<Operation, 'requestBody'>] extends [never] ? { body?: unknown }
    : Operation extends { requestBody: { content: infer Content } } ? { body: RequestContent<Content> }
      : { body?: RequestContent<Member<Member<Operation, 'requestBody'>, 'content'>> }

type Parameter<Operation, Place> = Member<Member<Operation, 'parameters'>, Place>

type Request<
  Operation,
  Path = Parameter<Operation, 'path'>,
  Query = Parameter<Operation, 'query'>,
  Header = Parameter<Operation, 'header'>
> =
  & CommonFields
  & Field<'path', Path, InputMembers<Path>>
  & Field<'query', Query, QueryMembers<Query> | URLSearchParams>
  & ([Header] extends [never] ? unknown : { headers?: Partial<InputMembers<Header>> })
  & BodyField<Operation>

/** The arguments that follow the URL. The request is optional if all its fields are. */
export type RequestArguments<Route, Method, Fields = Request<Member<Route, Method>>> =
  EmptyObject extends Fields ? [request?: Fields] : [request: Fields]

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9
type ParseNumber<Text> = Text extends `${infer Number extends number}` ? Number : never
type Hundreds<First extends string | number> = ParseNumber<`${First}${Digit}${Digit}`>
type Success = Hundreds<2>
type Failure = Hundreds<3 | 4 | 5>
/** The plugin may answer with these in a route's place, so their body may be its error. */
type PluginStatus = 403 | 424 | 502 | 503 | 504

type ResponseContent<Content> = {
  [Type in keyof Content]: Type extends `${string}json${string}` | `text/${string}` ? Content[Type] : Uint8Array
}[keyof Content]

type ResponseBody<Response, Status> =
  Response extends { content: infer Content } ? ResponseContent<Content> : [Status] extends [204] ? undefined : unknown

/** Turns a key of `responses` into statuses. A range such as `2XX` lacks those that have a key of their own. */
type ExpandStatus<Key, Keys> = Key extends number
  ? Key
  : Key extends `${infer First}${'XX' | 'xx'}` ? Exclude<Hundreds<First>, Keys> : never

type ResultWith<Status, Body> = [Status] extends [never]
  ? never
  : CallResult<Status extends Success ? true : false, Status, Body>

type DeclaredResult<Responses, Key extends keyof Responses, Status = ExpandStatus<Key, keyof Responses>> =
  | ResultWith<Exclude<Status, PluginStatus>, ResponseBody<Responses[Key], Status>>
  | ResultWith<Extract<Status, PluginStatus>, ResponseBody<Responses[Key], Status> | BatchErrorBody>

type WithoutDefault<Responses> = Omit<Responses, 'default'>
type DeclaredStatus<Responses> = ExpandStatus<keyof Responses, never>

type Results<Responses, ByStatus = WithoutDefault<Responses>> =
  | { [Key in keyof ByStatus]: DeclaredResult<ByStatus, Key> }[keyof ByStatus]
  | ([DeclaredStatus<Responses> & Success] extends [never]
    ? CallResult<true, Success, ResponseBody<Member<Responses, 'default'>, 200>>
    : never)
  | CallResult<false, Exclude<Failure, DeclaredStatus<Responses>>, unknown>

/** This union has one member for each response that the route declares, and one for any other failure. */
export type RouteResult<Route, Method> = Results<Member<Member<Route, Method>, 'responses'>>
