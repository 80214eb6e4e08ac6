import type { CheckedRequest } from './request.js'
import { isReference, type Reference, type Template } from './template.js'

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
}

/** What the check has found out about a call. Nothing in it changes afterwards. */
export interface Call {
  readonly spec: CallSpec
  /** Its place in request order, adjusted so that every call comes after its dependencies. */
  readonly rank: number
  readonly dependencies: readonly Call[]
  readonly dependants: readonly Call[]
  /** Whether another call reads from its result. */
  readonly referredTo: boolean
  /** Known from the check on, unless references leave gaps in it. */
  readonly request: CheckedRequest | undefined
}

export function referencesIn ({ url, headers, body }: CallSpec): Reference[] {
  const templates = [url, ...headers?.values() ?? [], body].filter((field): field is Template => Array.isArray(field))
  return templates.flatMap((template) => template.filter(isReference))
}

/** The names of the calls that must end before this one starts. */
export function dependenciesOf (spec: CallSpec): string[] {
  return [...spec.dependsOn ?? [], ...referencesIn(spec).map(({ from }) => from)]
}
