import type { CheckedRequest } from './plan/request.js'
import type { Condition } from './references/conditions.js'
import { isReference, type Pointer, type Reference, type Template } from './references/template.js'
import type { Selection } from './select.js'

/** A call as a format decodes it. The core has not checked it yet. */
export interface CallSpec {
  /** A call in a row has the names of its fan-outs before its own, as in "feed.author". */
  readonly name: string
  readonly method: string
  /** The URL does not have `basePath` yet. */
  readonly url: string | Template
  /** The call's own headers, by lower-case name. */
  readonly headers?: ReadonlyMap<string, string | Template>
  readonly body?: Buffer | Template
  readonly dependsOn?: readonly string[]
  /** The call is skipped unless all of these hold. They are tested in order. */
  readonly when?: readonly Condition[]
  readonly select?: Selection
  /** This makes the call a fan-out, which runs once for each item of the array that it points to. */
  readonly each?: Pointer
  /** A fan-out with these runs them for each item, and has no request of its own. */
  readonly calls?: ReadonlyMap<string, CallSpec>
  /** Calls with the same group succeed or fail together. */
  readonly group?: string
}

/** A call in the plan of a batch. Nothing in it changes once the batch runs. */
export interface Call {
  readonly spec: CallSpec
  /** The fan-out in whose rows this call runs. A top-level call has none. */
  readonly parent: Call | undefined
  /** What a fan-out runs for each item. */
  readonly row: RowPlan | undefined
  /** The request, if it has no placeholders and so is known in advance. */
  readonly request: CheckedRequest | undefined
  /** The call's place among its siblings, from 1. It is request order, except that dependencies come first. */
  readonly rank: number
  /** The siblings that this call waits for. A fan-out also waits for those that the calls in its rows need. */
  readonly dependencies: readonly Call[]
  readonly dependants: readonly Call[]
  /** The calls that this call itself names, whether they are siblings or lie outside its row. */
  readonly inputs: ReadonlyMap<Call, Input>
  readonly bindings: ReadonlyMap<Pointer, Binding>
  readonly conditions: readonly Condition[]
  /** All calls of its group, by rank. A group of one plain call has none. */
  readonly group: readonly Call[] | undefined
  /** Whether another call reads more of its result than the status. */
  readonly isReferenced: boolean
  /** The statuses that a condition compares this call's status with. */
  readonly expectedStatuses: ReadonlySet<number> | undefined
  /** Whether every row would send the same `idempotency-key`. */
  readonly repeatsIdempotencyKey: boolean
}

/** The calls that a fan-out runs for each item. A fan-out without `calls` has a row of one call. */
export interface RowPlan {
  /** The calls by rank. */
  readonly calls: readonly Call[]
  /** The calls in request order, by their names within the row. A fan-out without `calls` has none. */
  readonly byName: ReadonlyMap<string, Call> | undefined
  /** Whether any call in the row, at any depth, has a method other than GET or HEAD. */
  readonly hasWrite: boolean
}

/** What a call needs of another call. */
export interface Input {
  /**
   * - `end`: the other call may end in any way, because only a condition names it.
   * - `results`: it is a fan-out that must have run, although some of its calls may have failed.
   * - `success`: it must not have failed.
   */
  readonly needs: 'end' | 'results' | 'success'
  /** Whether the call takes values from the other, and so is skipped if the other is. */
  readonly readsValues: boolean
}

/** What the name in a pointer stands for. */
export interface Binding {
  /** The call whose result the pointer reads, or the fan-out whose item it reads. */
  readonly call: Call
  /** Pointers with the same key give the same result for the same source. */
  readonly cacheKey: number
}

export function listReferences ({ url, headers, body }: CallSpec): Reference[] {
  const references: Reference[] = []
  const collect = (field: string | Buffer | Template | undefined): void => {
    if (Array.isArray(field)) for (const part of field as Template) if (isReference(part)) references.push(part)
  }
  collect(url)
  headers?.forEach(collect)
  collect(body)
  return references
}

/** Lists the names of the calls that a plain top-level call depends on. */
export function listDependencyNames (spec: CallSpec): string[] {
  return [...spec.dependsOn ?? [], ...listReferences(spec).map(({ from }) => from)]
}

export function findTopLevelCall (call: Call): Call {
  return call.parent === undefined ? call : findTopLevelCall(call.parent)
}
