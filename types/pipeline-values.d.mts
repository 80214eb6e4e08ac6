// Describes pending values, and what `run` turns them into. The symbols are brands that exist only in the types.

declare const value: unique symbol
declare const missing: unique symbol
declare const result: unique symbol
declare const computed: unique symbol
declare const element: unique symbol
declare const branch: unique symbol

/** Something that will be a `Value` once its call has run. A later call can take it wherever it takes a `Value`. */
export interface PendingOf<Value> {
  readonly [value]: Value
}

/** A pending value of which nothing is known. It has any member, and fits any place. */
export interface PendingUnknown extends PendingOf<never> {
  readonly [member: string]: PendingUnknown
}

/** Marks a value that even a successful result may lack, such as an optional field or a member of a nullable one. */
export interface MayBeMissing {
  readonly [missing]?: true
}

/** A value in a result that has not arrived. It can be passed to a later call, and its members can be named. */
export type Pending<Value> =
  unknown extends Value ? PendingUnknown
    : PendingOf<Exclude<Value, undefined>>
      & (undefined extends Value ? MayBeMissing : unknown)
      & PendingMembers<NonNullable<Value>, [Value] extends [NonNullable<Value>] ? never : undefined>

/** `Absent` is `undefined` if the holder of these members may be missing or `null`, and otherwise `never`. */
type PendingMembers<Value, Absent = never> =
  [Value] extends [ReadonlyArray<infer Item>]
    ? { readonly [index: number]: Pending<Item | Absent>, readonly length: Length<Absent> }
    : [Value] extends [object]
        ? { readonly [Key in keyof Value]-?: Pending<Value[Key] | Absent> } & VariantMembers<Value>
        : unknown

type Length<Absent> = Computed<number> & (undefined extends Absent ? MayBeMissing : unknown)

type KeyOfAny<Union> = Union extends unknown ? keyof Union : never
type MemberOfAny<Union, Key> = Union extends unknown ? Key extends keyof Union ? Union[Key] : undefined : never

/** A pending union cannot be narrowed, so a member that only some of its variants have counts as optional. */
type VariantMembers<Union, Key extends PropertyKey = Exclude<KeyOfAny<Union>, keyof Union>> =
  [Key] extends [never] ? unknown : { readonly [Name in Key]: Pending<MemberOfAny<Union, Name>> }

/** A value that can be returned or used as a condition, but that a call cannot take. */
export interface Computed<Value> {
  readonly [computed]: Value
}

/** A `Value` in which pending values may stand anywhere. */
export type Input<Value> =
  | PendingOf<Value>
  | (Value extends Uint8Array
    ? Value
    : Value extends object
      ? { readonly [Key in keyof Value]: Input<Value[Key]> }
      : Value)

/** A call or a fan-out. */
export interface Step<Result = unknown> {
  readonly [result]: Result
}

type SuccessMembers<Result> = Result extends { ok: true, body: infer Body }
  ? { status: number, headers: Record<string, string>, body: Body }
  : never

/** A call that is being written. Its members are those of a success, since only then do its dependants run. */
export type PendingCall<Result> = Step<Result> & PendingMembers<SuccessMembers<Result>>

/** What `api.each` gives if its function returns a call. */
export interface PendingFanOut<Result> extends Step<FanOutResult<Result>> {
  readonly status: Pending<number>
  readonly results: Pending<Array<SuccessMembers<Result>>>
}

/** The result of an `api.each` whose function returns a call. */
export interface FanOutResult<Result> {
  /** Every call that the function made has ended 2xx, for every item. */
  ok: boolean
  status: number
  headers: Record<string, string>
  /** A fan-out that could not start has its error here, and no results. */
  body?: unknown
  /** The fan-out did not run, because its list comes from a skipped call. */
  skipped?: true
  results: Result[]
}

export interface ListOf<Shape> {
  readonly [element]: Shape
}

/** What `api.each` gives if its function returns a `Shape` other than a call. An array of values can be passed on. */
export type PendingList<Shape> =
  & ListOf<Shape>
  & { readonly [index: number]: OptionalMember<Shape>, readonly length: Computed<number> }
  & ([Shape] extends [PendingOf<infer Value>] ? PendingOf<Value[]> : unknown)

export interface BranchOf<Shape> {
  readonly [branch]: Shape
}

/** What `api.when` gives. A call can take its members, and is then skipped unless the condition holds. */
export type PendingBranch<Shape> = BranchOf<Shape> & (Shape extends object
  ? { readonly [Key in keyof Shape as Exclude<Key, symbol>]: OptionalMember<Shape[Key]> }
  : unknown)

type OptionalMember<Shape> =
  PendingBranch<Shape> & ([Shape] extends [PendingOf<infer Value>] ? PendingOf<Value> : unknown)

/** What `after` takes: a call, or an `api.each` or `api.when` that makes calls. */
export type Prerequisite = Step | ListOf<unknown> | BranchOf<unknown>

/** What `api.when` and `api.not` take: a pending value, or what `api.is` and `api.not` give. */
export type Condition = PendingOf<unknown> | Computed<unknown> | ListOf<unknown> | BranchOf<unknown>

/** What the function of `api.when` gets: the value of the condition, without `null` and `undefined`. */
export type Present<Tested> =
  Tested extends BranchOf<infer Shape> ? Present<Shape>
    : Tested extends PendingUnknown | ListOf<unknown> ? Tested
      : Tested extends PendingOf<infer Value> ? Pending<NonNullable<Value>>
        : Tested

type JsonScalar = string | number | boolean | null

/** The literals with which `api.is` can compare a pending value. */
export type Comparable<Tested> =
  Tested extends PendingOf<infer Value> | Computed<infer Value>
    ? [Value] extends [never] ? JsonScalar : Extract<Value, JsonScalar>
    : never

/** What `api.each` takes. */
export type AnyList = PendingOf<readonly unknown[] | null> | ListOf<unknown> | BranchOf<AnyList>

/** What the function of `api.each` gets. */
export type ListItem<List> =
  List extends BranchOf<infer Inner> ? ListItem<Inner>
    : List extends ListOf<infer Shape> ? Shape
      : List extends PendingUnknown ? PendingUnknown
        : List extends PendingOf<ReadonlyArray<infer Item> | null> ? Pending<Item> : never

type ListMayBeMissing<List> =
  typeof missing extends keyof List ? true
    : List extends BranchOf<unknown> ? true
      : List extends PendingOf<infer Value> ? null extends Value ? true : false : false

/** What `api.each` gives, which depends on what its function returns. */
export type EachResult<List, Returned> =
  [Returned] extends [Step<infer Result>] ? PendingFanOut<Result extends FanOutResult<infer Inner> ? Inner : Result>
    : PendingList<Returned> & (ListMayBeMissing<List> extends true ? MayBeMissing : unknown)

/** A value is `undefined` if its call fails, unless a failure makes `run` reject. */
type IfFailed<Throws> = [Throws] extends [true] ? never : undefined
type IfMissing<Returned> = typeof missing extends keyof Returned ? undefined : never

type Successful<Result> =
  Result extends FanOutResult<infer Item> ? FanOutResult<Successful<Item>> : Exclude<Result, { ok: false }>

/** What `run` makes of the value that its function returns. `Throws` is the `throwOnError` option. */
export type Resolved<Returned, Throws extends boolean = false> =
  Returned extends BranchOf<infer Shape> ? Resolved<Shape, Throws> | undefined
    : Returned extends ListOf<infer Shape> ? Array<Resolved<Shape, Throws>> | IfFailed<Throws> | IfMissing<Returned>
      : Returned extends PendingUnknown ? unknown
        : Returned extends Step<infer Result> ? [Throws] extends [true] ? Successful<Result> : Result
          : Returned extends PendingOf<infer Value> | Computed<infer Value>
            ? Value | IfFailed<Throws> | IfMissing<Returned>
            : ResolvedMembers<Returned, Throws>

type ResolvedMembers<Returned, Throws extends boolean> =
  Returned extends Date | ((...args: never[]) => unknown) ? Returned
    : Returned extends object ? { -readonly [Key in keyof Returned]: Resolved<Returned[Key], Throws> }
      : Returned

// Without this line, a declaration file exports every name in it.
export {}
