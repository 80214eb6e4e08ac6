// Decodes a JSON batch (OData JSON Format 4.01, section 19), in OData's own dialect or in Microsoft Graph's.

import type { CallSpec } from '../../batch/call.js'
import { isRead } from '../../batch/plan/request.js'
import { malformedBatchError, notSupportedError, quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import { removeStaleBodyHeaders } from '../shared/call-headers.js'
import { CallFields, findRepeatedKey, isEmptyValue, isStringOrNumber } from '../shared/fields.js'
import { readJson } from '../shared/read-json.js'
import type { Dialect } from './dialect.js'
import { parseReferences, type ReferenceScope } from './references.js'
import { ServiceUrls } from './urls.js'

export interface JsonSpec extends CallSpec {
  /** The group's name as the client spelt it, for the response. */
  readonly atomicityGroup: string | undefined
}

/** What a request's id or a group's name stands for. A group ends as a whole, so its first request represents it. */
interface IdTarget {
  readonly callName: string
  readonly groupKey: string | undefined
  /** A group of several requests has no single response that a reference could read. */
  hasSeveralRequests?: boolean
}

interface DecodeContext {
  readonly dialect: Dialect
  readonly urls: ServiceUrls
  /** The targets by normalised id. */
  readonly targets: ReadonlyMap<string, IdTarget>
}

const FIELDS = ['id', 'method', 'url', 'headers', 'body', 'dependsOn', 'atomicityGroup', 'if']
/** OData lets a receiver ignore the annotations that it does not know. */
const ANNOTATION = /@/

export function decodeRequests (message: BatchMessage, settings: FormatSettings, dialect: Dialect): JsonSpec[] {
  const requests = readRequestList(readJson(message.body, message.contentType))
  checkCallCount(requests.length, settings)

  const calls = requests.map(readFields)
  const urls = new ServiceUrls(message, settings, dialect.slashMeansHost)
  const context = { dialect, urls, targets: indexIds(calls, dialect) }
  return calls.map((fields) => decodeRequest(fields, context))
}

function readRequestList (batch: JsonNode): JsonNode[] {
  const requests = batch.child('requests')
  if (requests?.kind !== 'array') {
    throw malformedBatchError(
      `The batch has no "requests" array${describeOtherCase(batch, 'requests')}. ` +
      'Send { "requests": [{ "id": "1", "method": "GET", "url": "foo" }] }'
    )
  }
  const repeated = findRepeatedKey(batch)
  if (repeated !== undefined) throw malformedBatchError(`The batch has ${quote(repeated)} twice. Remove one`)
  for (const [key, value] of batch.members()) {
    if (key === 'requests' || ANNOTATION.test(key) || isEmptyValue(value)) continue
    throw malformedBatchError(`The batch has the member ${quote(key)}, which has no meaning. Send only "requests"`)
  }
  return requests.items()
}

function readFields (request: JsonNode, index: number): CallFields {
  const id = request.child('id')
  if (id === undefined || !isStringOrNumber(id) || id.text === '') {
    throw malformedBatchError(`requests[${index}] has no "id"${describeOtherCase(request, 'id')}. ` +
      'Make it an object with a non-empty string as its id')
  }
  return new CallFields(id.text, request, FIELDS, ANNOTATION)
}

/** Serialisers for C# capitalise names by default, which is easy to overlook. */
function describeOtherCase (value: JsonNode, wanted: string): string {
  const keys = value.kind === 'object' ? [...value.members().keys()] : []
  const other = keys.find((key) => key !== wanted && key.toLowerCase() === wanted)
  return other === undefined ? '' : ` (it has ${quote(other)}, but names are case-sensitive)`
}

function readGroupName (fields: CallFields): string | undefined {
  return fields.nonEmpty('atomicityGroup') && fields.textOrNumber('atomicityGroup')
}

function readGroupKey (fields: CallFields, dialect: Dialect): string | undefined {
  const name = readGroupName(fields)
  return name && dialect.normaliseId(name)
}

/** Ids and the names of groups share one namespace, because `dependsOn` may list either. */
function indexIds (calls: CallFields[], dialect: Dialect): Map<string, IdTarget> {
  const targets = new Map<string, IdTarget>()
  for (const fields of calls) {
    const key = dialect.normaliseId(fields.name)
    if (targets.has(key)) throw fields.error('id', 'is used twice. Give each request its own')
    targets.set(key, { callName: fields.name, groupKey: readGroupKey(fields, dialect) })
  }

  let currentGroup: IdTarget | undefined
  for (const fields of calls) {
    const groupKey = readGroupKey(fields, dialect)
    if (groupKey === undefined) {
      currentGroup = undefined
    } else if (groupKey === currentGroup?.groupKey) {
      currentGroup.hasSeveralRequests = true
    } else if (targets.has(groupKey)) {
      throw fields.error('atomicityGroup', 'is also the id of a request, or of an earlier group. ' +
        'Rename one, or put the requests of the group next to each other')
    } else {
      currentGroup = { callName: fields.name, groupKey }
      targets.set(groupKey, currentGroup)
    }
  }
  return targets
}

function decodeRequest (fields: CallFields, context: DecodeContext): JsonSpec {
  const { name } = fields
  const { dialect, urls } = context
  if (fields.nonEmpty('if') !== undefined) throw notSupportedError(name, 'if', 'is not supported. Use "dependsOn"')
  const { dependsOn, findCall } = readDependencies(fields, context)
  const target = fields.requiredText('url')
  const method = fields.requiredText('method')

  const headers = fields.vendorHeaders()
  // On a read, an empty body can only mean that there is none. A write may really send `{}` or `""`.
  const bodyField = isRead(method) ? fields.nonEmpty('body') : fields.given('body')
  const body = bodyField && dialect.readBody(bodyField, headers.get('content-type'), fields)
  if (!headers.has('content-type')) headers.set('content-type', 'application/json')
  removeStaleBodyHeaders(headers, body)

  return {
    name,
    ...parseReferences({ target, method, headers, body }, { name, findCall, urls }),
    dependsOn,
    group: readGroupKey(fields, dialect),
    atomicityGroup: readGroupName(fields)
  }
}

/** A request may refer only to one that its `dependsOn` lists, directly or through that request's group. */
function readDependencies (
  fields: CallFields,
  { dialect, targets }: DecodeContext
): { dependsOn: string[], findCall: ReferenceScope['findCall'] } {
  const ids = fields.textList('dependsOn') ?? []
  const dependsOn = ids.map((id) => targets.get(dialect.normaliseId(id))?.callName ?? id)
  const listedKeys = new Set<string | undefined>(ids.map(dialect.normaliseId))
  const listedCalls = new Set(dependsOn)

  const findCall: ReferenceScope['findCall'] = (id, field) => {
    const target = targets.get(dialect.normaliseId(id))
    if (target === undefined) return
    if (target.hasSeveralRequests === true) {
      throw fields.error(field, `refers to the group ${quote(id)}. Name one of its requests`)
    }
    if (listedCalls.has(target.callName) || listedKeys.has(target.groupKey)) return target.callName
    throw fields.error(field, `refers to ${quote(id)}. Add that to "dependsOn"`)
  }
  return { dependsOn, findCall }
}
