import type { Reference, Template } from '../../batch/template.js'
import { directoryOf, withinBase } from '../../batch/url.js'
import { malformed, notSupported, quote, unsupportedMediaType } from '../../errors.js'
import type { JsonNode } from '../../json/node.js'
import { isJsonType, mediaTypeOf } from '../../media-type.js'
import { Fields, headerMapOf } from '../shared/fields.js'
import { checkCount, type FormatSettings, type Incoming } from '../format.js'
import { readJson } from '../shared/read-json.js'
import { underDirectory } from '../shared/urls.js'
import type { Dialect, ODataSpec } from './dialect.js'

const FIELDS = ['id', 'method', 'url', 'headers', 'body', 'dependsOn', 'atomicityGroup', 'if']
const ANNOTATION = /@/
/** A URL that starts with `$id`, but not with one of OData's own resources. */
const URL_REFERENCE = /^\$(?!(?:batch|crossjoin|all|entity|root|id|metadata)(?:[/?#(]|$))([^/?#]+)/

interface Surroundings {
  readonly dialect: Dialect
  /** Of the batch URL, less the `basePath` that the core puts back. */
  readonly directory: string
  /** The name of the call that an id or group stands for. */
  readonly nameOf: (id: string) => string
}

export function decodeRequests (incoming: Incoming, settings: FormatSettings, dialect: Dialect): ODataSpec[] {
  const { contentType, body, url } = incoming
  if (mediaTypeOf(contentType) !== 'application/json') {
    throw unsupportedMediaType(contentType, 'the JSON batch format, as application/json')
  }
  const requests = readJson(body, contentType).child('requests')
  if (requests?.kind !== 'array') {
    throw malformed('The batch has no "requests" array. Send { "requests": [{ "id": "1", "method": "GET", "url": "foo" }] }')
  }
  checkCount(requests.items().length, settings)

  const entries = requests.items().map(fieldsOf)
  const directory = directoryOf(url)
  const surroundings = {
    dialect,
    directory: withinBase(directory, settings.basePath) ?? directory,
    nameOf: indexIds(entries, dialect)
  }
  return entries.map((fields) => decodeRequest(fields, surroundings))
}

function fieldsOf (request: JsonNode, index: number): Fields {
  const id = request.child('id')
  if ((id?.kind !== 'string' && id?.kind !== 'number') || id.text === '') {
    throw malformed(`requests[${index}] has no "id". Make it an object with a non-empty string as its id`)
  }
  return new Fields(id.text, request, FIELDS, ANNOTATION)
}

function indexIds (entries: Fields[], { idKey }: Dialect): Surroundings['nameOf'] {
  const names = new Map<string, string>()
  for (const fields of entries) {
    if (names.has(idKey(fields.name))) throw fields.error('id', 'is used twice. Give each request its own')
    names.set(idKey(fields.name), fields.name)
  }
  let previous: string | undefined
  for (const fields of entries) {
    const given = fields.text('atomicityGroup')
    const group = given === undefined ? undefined : idKey(given)
    if (group !== undefined && group !== previous) {
      if (names.has(group)) throw fields.error('atomicityGroup', 'is also the id of a request, or of an earlier group. Rename one')
      // A group ends as one, so its first request can stand for it.
      names.set(group, fields.name)
    }
    previous = group
  }
  return (id) => names.get(idKey(id)) ?? id
}

function decodeRequest (fields: Fields, surroundings: Surroundings): ODataSpec {
  if (fields.text('if') !== undefined) throw notSupported(fields.name, 'if', 'is not supported. Use "dependsOn"')
  const dependsOn = fields.textList('dependsOn')?.map(surroundings.nameOf) ?? []
  const reference = (field: string, id: string, header: string, as: Reference['as']): Reference => {
    const from = surroundings.nameOf(id)
    if (!dependsOn.includes(from)) throw fields.error(field, `refers to ${quote(id)}. Add that to "dependsOn"`)
    return { from, path: ['headers', header], as }
  }

  const given = headerMapOf(fields.textEntries('headers'))
  const body = bodyOf(fields, given.get('content-type'))
  const headers = new Map<string, string | Template>(given)
  if (body !== undefined && !given.has('content-type')) headers.set('content-type', 'application/json')
  for (const name of ['if-match', 'if-none-match']) {
    const value = given.get(name)
    if (value?.startsWith('$')) headers.set(name, [reference('headers', value.slice(1), 'etag', 'text')])
  }

  const atomicityGroup = fields.text('atomicityGroup')
  const url = fields.requiredText('url')
  const start = URL_REFERENCE.exec(url)
  return {
    name: fields.name,
    method: fields.requiredText('method'),
    url: start === null ? resolveUrl(url, surroundings) : [reference('url', start[1], 'location', 'location'), url.slice(start[0].length)],
    headers,
    body,
    dependsOn,
    atomicityGroup,
    group: atomicityGroup && surroundings.dialect.idKey(atomicityGroup)
  }
}

function resolveUrl (url: string, { dialect, directory }: Surroundings): string {
  return dialect.slashMeansHost && url.startsWith('/') ? url : underDirectory(directory, url)
}

/** OData JSON Format 4.01, section 19.1. */
function bodyOf (fields: Fields, contentType: string | undefined): Buffer | undefined {
  const body = fields.raw('body')
  if (body === undefined || body.kind === 'null') return
  if (contentType === undefined || isJsonType(contentType)) return body.bytes
  return mediaTypeOf(contentType).startsWith('text/') ? Buffer.from(fields.requiredText('body')) : fields.base64('body')
}
