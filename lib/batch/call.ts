import type { CheckedRequest } from './plan/request.js'
import { isReference, ITEM, type Pointer, type Reference, type Template } from './references/template.js'

/** A call as a format decodes it. Nothing in it has been checked. */
export interface CallSpec {
  readonly name: string
  readonly method: string
  /** Without `basePath`. */
  readonly url: string | Template
  /** By lower-case name. */
  readonly headers?: ReadonlyMap<string, string | Template>
  readonly body?: Buffer | Template
  readonly dependsOn?: readonly string[]
  /** Makes it a fan-out: one request for each item of this array. */
  readonly each?: Pointer
  /** Calls with the same one succeed or fail together. */
  readonly group?: string
}

/** What the check has found out about a call. Nothing in it changes afterwards. */
export interface Call {
  readonly spec: CallSpec
  /** Its place in request order, adjusted so that every call comes after its dependencies. */
  readonly rank: number
  readonly dependencies: readonly Call[]
  readonly dependants: readonly Call[]
  /** All calls of its group, by rank. A group of one plain call is just that call, and has none. */
  readonly group: readonly Call[] | undefined
  /** Whether another call reads from its result. */
  readonly isReferenced: boolean
  /** Known from the check on, unless references leave gaps in it. */
  readonly request: CheckedRequest | undefined
}

export function listReferences ({ url, headers, body }: CallSpec): Reference[] {
  const templates = [url, ...headers?.values() ?? [], body].filter((field): field is Template => Array.isArray(field))
  return templates.flatMap((template) => template.filter(isReference))
}

/** Its references to other calls. */
export function listPointers (spec: CallSpec): Pointer[] {
  return listReferences(spec).filter((reference): reference is Reference & Pointer => reference.from !== ITEM)
}

/** The names of the calls that must have succeeded before this one starts, apart from that in its `each`. */
export function listDependencyNames (spec: CallSpec): string[] {
  return [...spec.dependsOn ?? [], ...listPointers(spec).map(({ from }) => from)]
}

/** Whether its items are the results of another fan-out. */
export function isChained ({ each }: CallSpec): boolean {
  return each?.path.length === 1 && each.path[0] === 'results'
}
