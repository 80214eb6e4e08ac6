import type { CallSpec } from '../../batch/call.js'
import { malformedBatchError, notSupportedError, quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import { CallFields, settleBodyHeaders } from '../shared/fields.js'
import { readJson } from '../shared/read-json.js'
import type { Dialect } from './dialect.js'
import { withReferences, type Scope } from './references.js'
import { urlResolver, type ResolveUrl } from './urls.js'

export interface JsonSpec extends CallSpec {
  /** As the client spelt it. */
  readonly atomicityGroup: string | undefined
}

/** What an id or the name of a group stands for. A group ends as one, so its first request can stand for it. */
interface Named {
  readonly name: string
  /** The key of the group that it is in. */
  readonly group: string | undefined
  /** Whether it is a group of several requests, which has no one result to refer to. */
  isShared?: boolean
}

interface Surroundings {
  readonly dialect: Dialect
  readonly resolveUrl: ResolveUrl
  readonly byKey: ReadonlyMap<string, Named>
}

const FIELDS = ['id', 'method', 'url', 'headers', 'body', 'dependsOn', 'atomicityGroup', 'if']
const ANNOTATION = /@/

export function decodeRequests (incoming: BatchMessage, settings: FormatSettings, dialect: Dialect): JsonSpec[] {
  const requests = readJson(incoming.body, incoming.contentType).child('requests')
  if (requests?.kind !== 'array') {
    throw malformedBatchError(
      'The batch has no "requests" array. Send { "requests": [{ "id": "1", "method": "GET", "url": "foo" }] }'
    )
  }
  checkCallCount(requests.items().length, settings)

  const entries = requests.items().map(fieldsOf)
  const resolveUrl = urlResolver(incoming, settings, dialect.slashMeansHost)
  const surroundings = { dialect, resolveUrl, byKey: indexIds(entries, dialect) }
  return entries.map((fields) => decodeRequest(fields, surroundings))
}

function fieldsOf (request: JsonNode, index: number): CallFields {
  const id = request.child('id')
  if ((id?.kind !== 'string' && id?.kind !== 'number') || id.text === '') {
    throw malformedBatchError(`requests[${index}] has no "id". Make it an object with a non-empty string as its id`)
  }
  return new CallFields(id.text, request, FIELDS, ANNOTATION)
}

function groupOf (fields: CallFields, { idKey }: Dialect): string | undefined {
  const given = fields.text('atomicityGroup')
  return given === undefined ? undefined : idKey(given)
}

function indexIds (entries: CallFields[], dialect: Dialect): Map<string, Named> {
  const byKey = new Map<string, Named>()
  for (const fields of entries) {
    const key = dialect.idKey(fields.name)
    if (byKey.has(key)) throw fields.error('id', 'is used twice. Give each request its own')
    byKey.set(key, { name: fields.name, group: groupOf(fields, dialect) })
  }
  let current: Named | undefined
  for (const fields of entries) {
    const group = groupOf(fields, dialect)
    if (group === undefined) {
      current = undefined
    } else if (group === current?.group) {
      current.isShared = true
    } else if (byKey.has(group)) {
      throw fields.error('atomicityGroup', 'is also the id of a request, or of an earlier group. ' +
        'Rename one, or put the requests of the group next to each other')
    } else {
      byKey.set(group, current = { name: fields.name, group })
    }
  }
  return byKey
}

function decodeRequest (fields: CallFields, { dialect, resolveUrl, byKey }: Surroundings): JsonSpec {
  if (fields.text('if') !== undefined) throw notSupportedError(fields.name, 'if', 'is not supported. Use "dependsOn"')
  const { name } = fields
  const awaited = fields.textList('dependsOn') ?? []
  const dependsOn = awaited.map((id) => byKey.get(dialect.idKey(id))?.name ?? id)
  const [awaitedKeys, awaitedNames] = [new Set(awaited.map(dialect.idKey)), new Set(dependsOn)]
  const find: Scope['find'] = (id, field) => {
    const named = byKey.get(dialect.idKey(id))
    if (named === undefined) return
    if (named.isShared === true) throw fields.error(field, `refers to the group ${quote(id)}. Name one of its requests`)
    if (awaitedNames.has(named.name) || (named.group !== undefined && awaitedKeys.has(named.group))) return named.name
    throw fields.error(field, `refers to ${quote(id)}. Add that to "dependsOn"`)
  }

  const headers = fields.vendorHeaders()
  const hasBody = fields.given('body') !== undefined
  const body = hasBody ? dialect.readBody(fields, headers.get('content-type')) : undefined
  if (!headers.has('content-type')) headers.set('content-type', 'application/json')
  settleBodyHeaders(headers, body)
  const request = { target: fields.requiredText('url'), method: fields.requiredText('method'), headers, body }
  return {
    name,
    ...withReferences(request, { name, find, resolve: (url) => resolveUrl(name, url) }),
    dependsOn,
    group: groupOf(fields, dialect),
    atomicityGroup: fields.text('atomicityGroup')
  }
}
