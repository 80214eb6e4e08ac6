import type { CallSpec } from '../../batch/call.js'
import type { Template } from '../../batch/references/template.js'
import { invalidCallError, malformedBatchError, quote, unsupportedMediaTypeError } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { isJsonType, parseMediaType } from '../../media-type.js'
import { splitPair } from '../../batch/url.js'
import { CallFields, toHeaderMap } from '../shared/fields.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import { decodeComponent, splitQuery } from '../shared/urls.js'
import { readJson } from '../shared/read-json.js'
import { eachOf } from './pointers.js'
import { applyUse } from './use.js'

const FIELDS = ['url', 'method', 'headers', 'body', 'encoding', 'dependsOn', 'use', 'each', 'group']
const EXAMPLE = '{ "a": "/foo", "b": { "method": "POST", "url": "/bar", "body": {} } }'

/** Reads the raw query, because the app's query parser may drop, merge or nest parameters. */
export function decodeQuery ({ url }: BatchMessage, settings: FormatSettings): CallSpec[] {
  const pairs = splitQuery(url)
    .map(splitPair)
    .map(([name, value]) => [decodeComponent(name), value])
    .filter(([name]) => !settings.ignoreQuery.includes(name))
  checkCallCount(pairs.length, settings)
  return namedCalls(pairs.map(([name, encodedUrl]) => {
    const url = decodeComponent(encodedUrl)
    if (!url.startsWith('/')) {
      throw invalidCallError(name, 'url', `is ${quote(url)}, not a path that starts with "/". ` +
        'If it belongs to the query of the call before it, encode "&" as "%26"')
    }
    return { name, method: 'GET', url }
  }))
}

export function decodeBody ({ contentType, body }: BatchMessage, settings: FormatSettings): CallSpec[] {
  // Any site can post the other types with the caller's cookies, and no preflight.
  if (parseMediaType(contentType) !== 'application/json') throw unsupportedMediaTypeError(contentType, 'application/json')
  const batch = readJson(body, contentType)
  if (batch.kind !== 'object') {
    throw malformedBatchError(`The batch is a JSON ${batch.kind}. Send an object of named calls: ${EXAMPLE}`)
  }
  checkCallCount(batch.items().length / 2, settings)
  return namedCalls(batch.entries().map(([name, call]) => decodeCall(name, call)))
}

function namedCalls (specs: CallSpec[]): CallSpec[] {
  const names = new Set<string>()
  return specs.map((spec) => {
    if (spec.name === '') throw invalidCallError('', 'name', 'is empty. Give the call a name')
    if (names.has(spec.name)) throw invalidCallError(spec.name, 'name', 'is used twice. Give each call its own')
    names.add(spec.name)
    return spec
  })
}

function decodeCall (name: string, call: JsonNode): CallSpec {
  if (call.kind === 'string') return { name, method: 'GET', url: call.text }
  if (call.kind !== 'object') {
    throw invalidCallError(name, 'url', `is missing: the call is a JSON ${call.kind}. Write it as in ${EXAMPLE}`)
  }

  const fields = new CallFields(name, call, FIELDS)
  const headers = toHeaderMap(fields.textEntries('headers'))
  const body = givenBody(fields, headers.get('content-type'))
  const each = eachOf(fields)
  const used = applyUse(fields, body)
  if (used.body !== undefined && !Buffer.isBuffer(body) && !headers.has('content-type')) {
    headers.set('content-type', 'application/json')
  }
  return {
    name,
    method: fields.text('method') ?? 'GET',
    url: used.url,
    headers: new Map<string, string | Template>([...headers, ...used.headers]),
    body: used.body,
    dependsOn: fields.textList('dependsOn'),
    each,
    group: fields.label('group')
  }
}

/** JSON to send as it was written, or bytes. */
function givenBody (fields: CallFields, contentType: string | undefined): JsonNode | Buffer | undefined {
  const encoding = fields.text('encoding')
  if (encoding === 'base64') return fields.base64('body')
  if (encoding !== undefined) throw fields.error('encoding', `is ${quote(encoding)}. Use "base64", or leave it out`)

  const body = fields.raw('body')
  return body?.kind === 'string' && contentType !== undefined && !isJsonType(contentType)
    ? Buffer.from(body.text)
    : body
}
