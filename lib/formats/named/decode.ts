import type { CallSpec } from '../../batch/call.js'
import type { Template } from '../../batch/template.js'
import { invalidCall, malformed, quote, unsupportedMediaType } from '../../errors.js'
import type { JsonNode } from '../../json/node.js'
import { isJsonType, mediaTypeOf } from '../../media-type.js'
import { splitPair } from '../../batch/url.js'
import { Fields, headerMapOf } from '../shared/fields.js'
import { checkCount, type FormatSettings, type Incoming } from '../format.js'
import { decodeComponent, queryPairsOf } from '../shared/urls.js'
import { readJson } from '../shared/read-json.js'
import { eachOf } from './pointers.js'
import { applyUse } from './use.js'

const FIELDS = ['url', 'method', 'headers', 'body', 'encoding', 'dependsOn', 'use', 'each', 'group']
const EXAMPLE = '{ "a": "/foo", "b": { "method": "POST", "url": "/bar", "body": {} } }'

/** Reads the raw query, because the app's query parser may drop, merge or nest parameters. */
export function decodeQuery ({ url }: Incoming, settings: FormatSettings): CallSpec[] {
  const pairs = queryPairsOf(url)
    .map(splitPair)
    .map(([name, value]) => [decodeComponent(name), value])
    .filter(([name]) => !settings.ignoreQuery.includes(name))
  checkCount(pairs.length, settings)
  return namedCalls(pairs.map(([name, encodedUrl]) => {
    const url = decodeComponent(encodedUrl)
    if (!url.startsWith('/')) {
      throw invalidCall(name, 'url', `is ${quote(url)}, not a path that starts with "/". ` +
        'If it belongs to the query of the call before it, encode "&" as "%26"')
    }
    return { name, method: 'GET', url }
  }))
}

export function decodeBody ({ contentType, body }: Incoming, settings: FormatSettings): CallSpec[] {
  // Any site can post the other types with the caller's cookies, and no preflight.
  if (mediaTypeOf(contentType) !== 'application/json') throw unsupportedMediaType(contentType, 'application/json')
  const batch = readJson(body, contentType)
  if (batch.kind !== 'object') {
    throw malformed(`The batch is a JSON ${batch.kind}. Send an object of named calls: ${EXAMPLE}`)
  }
  checkCount(batch.items().length / 2, settings)
  return namedCalls(batch.entries().map(([name, call]) => decodeCall(name, call)))
}

function namedCalls (specs: CallSpec[]): CallSpec[] {
  const names = new Set<string>()
  return specs.map((spec) => {
    if (spec.name === '') throw invalidCall('', 'name', 'is empty. Give the call a name')
    if (names.has(spec.name)) throw invalidCall(spec.name, 'name', 'is used twice. Give each call its own')
    names.add(spec.name)
    return spec
  })
}

function decodeCall (name: string, call: JsonNode): CallSpec {
  if (call.kind === 'string') return { name, method: 'GET', url: call.text }
  if (call.kind !== 'object') {
    throw invalidCall(name, 'url', `is missing: the call is a JSON ${call.kind}. Write it as in ${EXAMPLE}`)
  }

  const fields = new Fields(name, call, FIELDS)
  const headers = headerMapOf(fields.textEntries('headers'))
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
function givenBody (fields: Fields, contentType: string | undefined): JsonNode | Buffer | undefined {
  const encoding = fields.text('encoding')
  if (encoding === 'base64') return fields.base64('body')
  if (encoding !== undefined) throw fields.error('encoding', `is ${quote(encoding)}. Use "base64", or leave it out`)

  const body = fields.raw('body')
  return body?.kind === 'string' && contentType !== undefined && !isJsonType(contentType)
    ? Buffer.from(body.text)
    : body
}
