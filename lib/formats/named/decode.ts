import type { CallSpec } from '../../batch/call.js'
import { ROWS_PER_CALL } from '../../batch/limits/call-count.js'
import { isRead } from '../../batch/plan/request.js'
import type { Template } from '../../batch/references/template.js'
import { splitPair } from '../../batch/url.js'
import { invalidCallError, malformedBatchError, quote, unsupportedMediaTypeError } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { isJsonType, parseMediaType } from '../../media-type.js'
import { checkCallCount, type BatchMessage, type FormatSettings } from '../format.js'
import { CallFields, isEmptyValue } from '../shared/fields.js'
import { readJson } from '../shared/read-json.js'
import { decodeComponent, splitQuery } from '../shared/urls.js'
import { parseEachPointer, type RowNames } from './pointers.js'
import { decodeSelection } from './select.js'
import { applyUse, type GivenBody } from './use.js'
import { decodeConditions } from './when.js'

/** Where a call stands in the batch. */
interface DecodeContext {
  /** The names of the enclosing fan-outs. A top-level call has none. */
  readonly names: RowNames | undefined
  /** Counts the calls of a row towards the size of the batch, and throws if the batch has too many. */
  readonly countRowCalls: (count: number) => void
}

const REQUEST_FIELDS = ['url', 'method', 'headers', 'body', 'encoding', 'use', 'select']
const FIELDS = [...REQUEST_FIELDS, 'dependsOn', 'when', 'each', 'as', 'calls', 'group']
const MAX_FAN_OUT_DEPTH = 5
const EXAMPLE = '{ "a": "/foo", "b": { "method": "POST", "url": "/bar", "body": {} } }'

/** Reads a GET batch from the raw query, because the app's query parser may drop, merge or nest parameters. */
export function decodeQuery ({ url }: BatchMessage, settings: FormatSettings): CallSpec[] {
  const pairs = splitQuery(url)
    .map(splitPair)
    .map(([name, value]) => [decodeComponent(name), value])
    .filter(([name]) => !settings.ignoreQuery.includes(name))
  checkCallCount(pairs.length, settings)
  const specs = pairs.map(([name, encodedUrl]) => {
    const url = decodeComponent(encodedUrl)
    if (!url.startsWith('/')) {
      throw invalidCallError(name, 'url', `is ${quote(url)}, not a path that starts with "/". ` +
        'If it belongs to the query of the call before it, encode "&" as "%26"')
    }
    return { name, method: 'GET', url }
  })
  checkNames(specs.map(({ name }) => name), '')
  return specs
}

export function decodeBody ({ contentType, body }: BatchMessage, settings: FormatSettings): CallSpec[] {
  // Any site can post the other types with the caller's cookies, and without a preflight.
  if (parseMediaType(contentType) !== 'application/json') {
    throw unsupportedMediaTypeError(contentType, 'application/json')
  }
  const batch = readJson(body, contentType)
  // PHP writes an empty object as an empty array.
  if (batch.kind !== 'object' && !(batch.kind === 'array' && batch.isEmpty)) {
    throw malformedBatchError(`The batch is a JSON ${batch.kind}. Send an object of named calls: ${EXAMPLE}`)
  }
  checkCallCount(batch.items().length / 2, settings)

  // A call in a row may never run, so `maxCalls` cannot judge it yet. This only bounds the work of checking the batch.
  let rowCalls = 0
  const countRowCalls = (count: number): void => {
    rowCalls += count
    checkCallCount(rowCalls, { ...settings, maxCalls: ROWS_PER_CALL * settings.maxCalls })
  }
  const specs = batch.entries().map(([name, call]) => decodeCall(name, call, { names: undefined, countRowCalls }))
  checkNames(specs.map(({ name }) => name), '')
  return specs
}

function checkNames (names: readonly string[], prefix: string): void {
  const seen = new Set<string>()
  for (const name of names) {
    if (name === '') throw invalidCallError(prefix, 'name', 'is empty. Give the call a name')
    if (seen.has(name)) throw invalidCallError(prefix + name, 'name', 'is used twice. Give each call its own')
    seen.add(name)
  }
}

function decodeCall (name: string, call: JsonNode, { names, countRowCalls }: DecodeContext): CallSpec {
  if (call.kind === 'string') return { name, method: 'GET', url: call.text }
  if (call.kind !== 'object') {
    throw invalidCallError(name, 'url', `is missing: the call is a JSON ${call.kind}. Write it as in ${EXAMPLE}`)
  }

  const fields = new CallFields(name, call, FIELDS)
  const group = fields.label('group')
  if (group !== undefined && names !== undefined) {
    throw fields.error('group', 'cannot be set in a row. Put it on the top-level fan-out')
  }
  const dependsOn = fields.textList('dependsOn')
  const eachText = fields.given('each')?.text || undefined
  if (eachText === undefined) {
    const stray = ['as', 'calls'].find((field) => fields.nonEmpty(field) !== undefined)
    if (stray !== undefined) throw fields.error(stray, 'needs "each". Add a pointer to the array to go through')
    return { name, dependsOn, group, ...decodeRequest(fields, names, false) }
  }

  const each = parseEachPointer(eachText, fields, names)
  const entries = readRowEntries(fields)
  const rowNames = createRowNames(fields, entries, names)
  if (entries === undefined) return { name, dependsOn, group, each, ...decodeRequest(fields, rowNames, true) }

  countRowCalls(entries.length)
  const calls = new Map(entries.map(([key, inner]) =>
    [key, decodeCall(`${name}.${key}`, inner, { names: rowNames, countRowCalls })]))
  return { name, dependsOn, group, each, calls, when: decodeConditions(fields, names), method: 'GET', url: '' }
}

/** Reads the `calls` of a fan-out, if it has them in place of a request of its own. */
function readRowEntries (fields: CallFields): Array<[string, JsonNode]> | undefined {
  const calls = fields.given('calls')
  if (calls === undefined || (isEmptyValue(calls) && fields.given('url') !== undefined)) return
  // An empty `select` means something, whereas the other fields are as good as unset when they are empty.
  const stray = REQUEST_FIELDS.find((field) => field === 'select' ? fields.given(field) : fields.nonEmpty(field))
  if (stray !== undefined) throw fields.error(stray, 'cannot go with "calls". Put it on one of the calls')

  const entries = isEmptyValue(calls) ? [] : (fields.optional('calls', 'object') as JsonNode).entries()
  checkNames(entries.map(([key]) => key), `${fields.name}.`)
  return entries
}

function createRowNames (
  fields: CallFields,
  entries: ReadonlyArray<[string, JsonNode]> | undefined,
  outer: RowNames | undefined
): RowNames {
  const depth = (outer?.depth ?? 0) + 1
  if (depth > MAX_FAN_OUT_DEPTH) {
    throw fields.error('each', `nests fan-outs more than ${MAX_FAN_OUT_DEPTH} deep. Flatten a level with "*"`)
  }
  const itemName = fields.textOrNumber('as') || undefined
  const callNames = new Set(entries?.map(([key]) => key))
  if (itemName !== undefined && callNames.has(itemName)) {
    throw fields.error('as', `is ${quote(itemName)}, which is also the name of a call in the row. Rename one`)
  }
  return { itemName, callNames, depth, outer }
}

function decodeRequest (fields: CallFields, names: RowNames | undefined, isFanOut: boolean): Omit<CallSpec, 'name'> {
  const method = fields.text('method') || 'GET'
  const headers: Map<string, string | Template> = fields.headers()
  const given = readBody(fields, method, headers.get('content-type') as string | undefined)
  const { url, body, headers: usedHeaders } = applyUse(fields, given, names)
  if (body !== undefined && !Buffer.isBuffer(given.body) && !headers.has('content-type')) {
    headers.set('content-type', 'application/json')
  }
  for (const [header, template] of usedHeaders) headers.set(header, template)
  const when = decodeConditions(fields, names)
  const select = decodeSelection(fields, isFanOut)
  return { method, url, headers: headers.size === 0 ? undefined : headers, body, when, select }
}

/** The body is either JSON, to be sent as it was written, or bytes. */
function readBody (fields: CallFields, method: string, contentType: string | undefined): GivenBody {
  const isText = contentType !== undefined && !isJsonType(contentType)
  const encoding = fields.text('encoding') || undefined
  if (encoding !== undefined && encoding !== 'base64') {
    throw fields.error('encoding', `is ${quote(encoding)}. Use "base64", or leave it out`)
  }
  const body = fields.raw('body')
  // Serialisers write `null` for an unset body. For a method that can have a body, it is the JSON value `null`.
  if (body?.kind === 'null' && isRead(method)) return { body: undefined, isText }
  if (encoding === 'base64') return { body: body?.kind === 'null' ? undefined : fields.base64('body'), isText }
  return { body: body?.kind === 'string' && isText ? Buffer.from(body.text) : body, isText }
}
