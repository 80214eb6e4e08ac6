// Reads the requests and results of routes out of the `paths` that openapi-typescript writes.

import type { Input, Step } from './pipeline.mjs'
import type { BatchErrorBody } from './wire.js'

declare const untyped: unique symbol

/** In place of `paths`: any path, any request, and bodies that are `unknown`. */
export interface Untyped {
  readonly [untyped]: true
}

type Scalar = string | number | boolean | bigint
type Headers = Input<Record<string, Scalar | null | undefined>>

interface Common {
  headers?: Headers
  /** Calls that must end 2xx before this one starts. */
  after?: readonly Step[]
}

export interface UntypedRequest extends Common {
  /** A value for each `{name}` in the URL. */
  path?: Record<string, Input<Scalar>>
  /** An array repeats its name. `null` and `undefined` are left out. */
  query?: Record<string, Input<Scalar | Date | readonly Scalar[] | null | undefined>>
  /** Sent as JSON, unless it is bytes, a `Blob`, `FormData` or `URLSearchParams`, or text with another type. */
  body?: unknown
}

interface Result<Ok, Status, Body> {
  ok: Ok
  status: Status
  /** By lower-case name. */
  headers: Record<string, string>
  body: Body
}

export type UntypedResult = Result<true, number, unknown> | Result<false, number, unknown>

export type PathsFor<Paths, Method extends string> = {
  [Path in keyof Paths]: Paths[Path] extends Record<Method, object> ? Path : never
}[keyof Paths]

type At<Holder, Key> = Key extends keyof Holder ? Exclude<Holder[Key], undefined> : never
type Nothing = Record<never, never>

/** A field of the request, which is required where anything in it is. */
type Field<Name extends string, Value> =
  [Value] extends [never] ? { [_ in Name]?: never }
    : Nothing extends Value ? { [_ in Name]?: Members<Value> }
      : { [_ in Name]: Members<Value> }

type Members<Value> = { readonly [Key in keyof Value]: Input<Value[Key]> }

type Sent<Content> = {
  [Type in keyof Content]: Type extends `${string}json${string}` | `text/${string}`
    ? Input<Content[Type]>
    : RequestInit['body']
}[keyof Content]

type BodyField<Operation> =
  [At<Operation, 'requestBody'>] extends [never] ? { body?: unknown }
    : Operation extends { requestBody: { content: infer Content } } ? { body: Sent<Content> }
      : { body?: Sent<At<At<Operation, 'requestBody'>, 'content'>> }

type Request<Operation, Parameters = At<Operation, 'parameters'>> =
  & Common
  & Field<'path', At<Parameters, 'path'>>
  & Field<'query', At<Parameters, 'query'>>
  & ([At<Parameters, 'header'>] extends [never] ? unknown : { headers?: Partial<Members<At<Parameters, 'header'>>> })
  & BodyField<Operation>

/** The arguments after the URL. */
export type RequestOf<Route, Method, Fields = Request<At<Route, Method>>> =
  Nothing extends Fields ? [request?: Fields] : [request: Fields]

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9
type NumberOf<Text> = Text extends `${infer Number extends number}` ? Number : never
type Hundreds<First extends string | number> = NumberOf<`${First}${Digit}${Digit}`>
type Success = Hundreds<2>
type Failure = Hundreds<3 | 4 | 5>
/** Those with which the plugin may answer in a route's place. */
type PluginStatus = 403 | 424 | 502 | 503 | 504

type Received<Content> = {
  [Type in keyof Content]: Type extends `${string}json${string}` | `text/${string}` ? Content[Type] : Uint8Array
}[keyof Content]

type BodyOf<Response, Status> =
  Response extends { content: infer Content } ? Received<Content> : [Status] extends [204] ? undefined : unknown

/** An exact status goes before a range such as `2XX`. */
type StatusesOf<Key, Keys> = Key extends number
  ? Key
  : Key extends `${infer First}${'XX' | 'xx'}` ? Exclude<Hundreds<First>, Keys> : never

type ResultWith<Status, Body> = [Status] extends [never]
  ? never
  : Result<Status extends Success ? true : false, Status, Body>

type Declared<Responses, Key extends keyof Responses, Status = StatusesOf<Key, keyof Responses>> =
  | ResultWith<Exclude<Status, PluginStatus>, BodyOf<Responses[Key], Status>>
  | ResultWith<Extract<Status, PluginStatus>, BodyOf<Responses[Key], Status> | BatchErrorBody>

type Exact<Responses> = Omit<Responses, 'default'>
type Listed<Responses> = StatusesOf<keyof Responses, never>

type Results<Responses> =
  | { [Key in keyof Exact<Responses>]: Declared<Exact<Responses>, Key> }[keyof Exact<Responses>]
  | ([Listed<Responses> & Success] extends [never]
    ? Result<true, Success, BodyOf<At<Responses, 'default'>, 200>>
    : never)
  | Result<false, Exclude<Failure, Listed<Responses>>, unknown>

/** One member for each response that the route declares, and one for any other failure. */
export type RouteResult<Route, Method> = Results<At<At<Route, Method>, 'responses'>>
