// Reads the second argument of `api.get` and its siblings into a template, in which references mark the pending values.

import type { UntypedRequest } from '../../types/pipeline-routes.mjs'
import { readBody, type BodyTemplate } from './body.mjs'
import { assertKnownKeys, fail, isRecord } from './misuse.mjs'
import { getAtPath } from './pending.mjs'
import type { ValueRef } from './plan.mjs'

export interface RequestTemplate {
  /** The URL as the caller wrote it, for messages. */
  readonly route: string
  /** The URL without `query`. Its text is already percent-encoded. */
  readonly url: ReadonlyArray<string | ValueRef>
  readonly query: readonly QueryParameter[]
  readonly headers: ReadonlyMap<string, string | ValueRef>
  readonly body: BodyTemplate
  readonly after: readonly ValueRef[]
}

export interface QueryParameter {
  readonly name: string
  readonly value: string | ValueRef
  /** The value is one element of an array that the caller wrote out. */
  readonly isElement: boolean
}

/** Returns the reference of a pending value, and checks that it may be used here. Any other value gives `undefined`. */
export type FindRef = (value: unknown) => ValueRef | undefined

const FIELDS: Record<keyof UntypedRequest, true> = { path: true, query: true, headers: true, body: true, after: true }
const FIELD_HINTS = new Map([
  ['dependsOn', 'Write after: [call]'],
  ['group', 'Make the call inside api.atomic'],
  ['when', 'Make the call inside api.when'],
  ['params', 'Write path or query']
])
const PLACEHOLDER = /\{([^{}]+)\}/

export function readRequest (route: string, request: UntypedRequest, findRef: FindRef): RequestTemplate {
  if (typeof route !== 'string') fail('A call takes its URL as text. Put pending values in { path }')
  assertKnownKeys(request, FIELDS, `The call to ${route}`, FIELD_HINTS)
  const { path, query, headers, body, after } = request
  const readValue = (value: unknown): string | ValueRef => findRef(value) ?? toText(value)
  return {
    route,
    url: readUrl(route, path ?? {}, readValue),
    query: readQuery(query ?? {}, readValue),
    headers: readHeaders(headers ?? {}, readValue),
    body: readBody(body, findRef),
    after: readAfter(after ?? [], findRef)
  }
}

/** Lists the pending values that go into a request. */
export function listInputs ({ url, query, headers, body }: RequestTemplate): ValueRef[] {
  const values = [...url, ...query.map(({ value }) => value), ...headers.values(), ...body.refs.values()]
  return values.filter((value) => typeof value !== 'string')
}

type ReadValue = (value: unknown) => string | ValueRef

function readUrl (route: string, path: object, readValue: ReadValue): Array<string | ValueRef> {
  // As in `fetch`, a fragment is not sent. The split leaves the names of the placeholders at the odd indexes.
  const parts = route.split('#')[0].split(PLACEHOLDER)
  const [unusedName] = parts.length === 1 ? Object.keys(path) : []
  if (unusedName) fail(`${route} has no {${unusedName}} for the value in path. Add it, or write query`)

  return parts.map((part, index) => {
    if (index % 2 === 0) return part
    const value = readValue(getAtPath(path, [part]) ?? '')
    if (value === '') fail(`${route} needs a value in { path: { ${part} } }`)
    return typeof value === 'string' ? encodeURIComponent(value) : value
  })
}

function readQuery (query: unknown, readValue: ReadValue): QueryParameter[] {
  const entries = query instanceof URLSearchParams ? [...query] : listEntries(query, 'query', 'URLSearchParams')
  return entries.flatMap(([name, given]) => {
    const isElement = Array.isArray(given)
    const values: unknown[] = isElement ? given : [given]
    return values.filter(isPresent).map((value) => ({ name, value: readValue(value), isElement }))
  })
}

function readHeaders (given: unknown, readValue: ReadValue): Map<string, string | ValueRef> {
  const entries = given instanceof Headers ? [...given] : listEntries(given, 'headers', 'Headers')
  const headers = new Map<string, string | ValueRef>()
  for (const [name, value] of entries.filter(([, value]) => isPresent(value))) {
    if (headers.has(name.toLowerCase())) fail(`The header ${name} is given twice. Remove one`)
    headers.set(name.toLowerCase(), readValue(value))
  }
  return headers
}

function readAfter (after: unknown, findRef: FindRef): ValueRef[] {
  if (!Array.isArray(after)) fail('"after" takes calls in an array')
  return after.map((call) => findRef(call) ?? fail('"after" takes calls'))
}

function listEntries (value: unknown, field: string, alternative: string): Array<[string, unknown]> {
  return isRecord(value) ? Object.entries(value) : fail(`"${field}" takes an object or ${alternative}`)
}

function isPresent (value: unknown): boolean {
  return value !== null && value !== undefined
}

function toText (value: unknown): string {
  if (value instanceof Date) return value.toISOString()
  if (['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return String(value)
  fail('A path, query or header takes text, a number or a boolean')
}
