import type { CallRequest, Exchange } from '../dispatch/carry/exchange.js'
import { errorResult, type Result } from '../dispatch/result.js'
import { notStarted } from '../errors.js'
import type { CookieJar } from './cookies.js'

/** In a reference's path: every item of an array, or every value of an object. */
export const EACH = Symbol('each')

export type Step = string | typeof EACH

/** A value that a call takes from another call's result. */
export interface Reference {
  /** The other call's name. */
  readonly from: string
  /** Starts with `status`, `headers` or `body`. */
  readonly path: readonly Step[]
  /**
   * How the value is written: as JSON, as plain text, percent-encoded for a path or for a query or form,
   * or as the URL that it points to.
   */
  readonly as: 'json' | 'text' | 'path' | 'query' | 'location'
}

/** Text or bytes with gaps that references fill. */
export type Template = ReadonlyArray<string | Buffer | Reference>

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

const NOT_STARTED = errorResult(notStarted())

/** The one record that carries a call from decode to encode. A format may add what its encoder needs to the spec. */
export class Call<Spec extends CallSpec = CallSpec> {
  readonly dependencies: Call[] = []
  readonly dependants: Call[] = []
  /** Its place in request order, adjusted so that every call comes after its dependencies. */
  rank = 0
  /** Whether another call reads from its result. */
  referredTo = false
  /** Known from the check on, unless references leave gaps in it. */
  request: CallRequest | undefined

  state: 'unseen' | 'waiting' | 'running' | 'ended' = 'unseen'
  /** Dependencies that have yet to end. */
  blockers = 0
  /** The cookies that the calls it depends on have set or cleared. */
  jar: CookieJar | undefined
  /** With its gaps filled and `basePath` before it. */
  sentUrl = ''
  exchange: Exchange | undefined
  result: Result = NOT_STARTED

  constructor (readonly spec: Spec) {}
}

/** No real path is longer, and each step may scan a whole body. */
export const MAX_PATH_STEPS = 32

export function isReference (part: Template[number]): part is Reference {
  return typeof part !== 'string' && 'from' in part
}

export function referencesIn ({ url, headers, body }: CallSpec): Reference[] {
  const templates = [url, ...headers?.values() ?? [], body].filter((field): field is Template => Array.isArray(field))
  return templates.flatMap((template) => template.filter(isReference))
}

/** Turns each match of `pattern` that `toReference` knows into a gap. `inPath` is false from the first "?" on. */
export function templateOf (
  text: string,
  pattern: RegExp,
  toReference: (match: RegExpExecArray, inPath: boolean) => Reference | undefined
): string | Template {
  const parts: Array<string | Reference> = []
  let copied = 0
  let inPath = true
  for (const match of text.matchAll(pattern)) {
    inPath &&= !text.slice(copied, match.index).includes('?')
    const reference = toReference(match, inPath)
    parts.push(text.slice(copied, match.index), reference ?? match[0])
    copied = match.index + match[0].length
  }
  return parts.length === 0 ? text : [...parts, text.slice(copied)]
}
