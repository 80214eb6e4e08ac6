// Decodes one entry of a Facebook batch, which Facebook's documentation calls an operation.

import type { CallSpec } from '../../batch/call.js'
import type { Template } from '../../batch/references/template.js'
import { malformedBatchError, quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { parseMediaType } from '../../media-type.js'
import { removeStaleBodyHeaders } from '../shared/call-headers.js'
import { CallFields, isStringOrNumber } from '../shared/fields.js'
import {
  addDefaultQuery, cleanUrl, joinPath, listFormNames, removeBasePathIfPresent, resolveCallUrl, splitForm,
  type BatchOrigin
} from '../shared/urls.js'
import { writeFormData, type FormFile } from './form-data.js'
import { decodePairs, FORM_TYPE, parseFlag, type BatchParameters } from './parameters.js'
import { parseReferences } from './references.js'

export interface FacebookSpec extends CallSpec {
  /** If the client did not say, a successful response is left out when another call depends on it. */
  readonly omitOnSuccess: boolean | undefined
}

/** The second spelling is the official Node SDK's. */
const FILE_FIELDS = ['attached_files', 'attachedFiles']
const FIELDS = [
  'method', 'relative_url', 'body', 'headers', 'name', 'depends_on', 'omit_response_on_success', ...FILE_FIELDS
]
/** A "%" that starts no escape. Clients leave it unencoded, and form parsers read it as itself. */
const BARE_PERCENT_SIGN = /%(?![\da-f]{2})/gi

export function decodeOperation (
  operation: JsonNode,
  index: number,
  parameters: BatchParameters,
  origin: BatchOrigin
): FacebookSpec {
  const fields = readFields(operation, `batch[${index}]`)
  const headers = fields.vendorHeaders()
  const form = readForm(fields)
  const files = findAttachedFiles(fields, parameters)
  const body = files.length > 0 ? buildUpload(form, files, fields, headers) : buildFormBody(form, fields, headers)
  removeStaleBodyHeaders(headers, body)
  return {
    name: fields.name,
    method: fields.nonEmpty('method') === undefined ? 'GET' : fields.requiredText('method'),
    url: buildUrl(fields, form, parameters, origin),
    body,
    headers,
    dependsOn: fields.textList('depends_on'),
    omitOnSuccess: readOmitFlag(fields)
  }
}

/** A call without a name is named after its position. */
function readFields (operation: JsonNode, position: string): CallFields {
  if (operation.kind !== 'object') {
    throw malformedBatchError(`${position} is a JSON ${operation.kind}. Make it an object with a "relative_url"`)
  }
  const name = operation.child('name')
  const hasName = name !== undefined && isStringOrNumber(name) && name.text !== ''
  const fields = new CallFields(hasName ? name.text : position, operation, FIELDS)
  if (!hasName && fields.nonEmpty('name') !== undefined) throw fields.error('name', 'must be a JSON string')
  return fields
}

function readForm (fields: CallFields): string {
  const body = fields.nonEmpty('body')
  if (body === undefined || body.kind === 'string') return body?.text ?? ''
  throw fields.error('body', `is a JSON ${body.kind}. Write it as a urlencoded string, such as "a=1&b=2"`)
}

function readOmitFlag (fields: CallFields): boolean | undefined {
  const given = fields.nonEmpty('omit_response_on_success')
  if (given === undefined) return
  const flag = parseFlag(given.text)
  if (flag === undefined) throw fields.error('omit_response_on_success', 'must be true or false')
  return flag
}

function buildUrl (
  fields: CallFields,
  form: string,
  { credentials }: BatchParameters,
  origin: BatchOrigin
): string | Template {
  // The URL of an object is its numeric id, which a serialiser may write as a number.
  const given = fields.textOrNumber('relative_url') ?? fields.requiredText('relative_url')
  const resolveRelative = (relative: string): string => removeBasePathIfPresent(joinPath('/', relative), origin)
  // The SDK does not encode its queries, and they may hold hashtags, or JSON with backslashes.
  const url = resolveCallUrl(fields.name, cleanUrl(given), origin, resolveRelative)
    .replaceAll('#', '%23')
    .replace(/\?.*/s, (query) => query.replaceAll('\\', '%5C'))
  const template = parseReferences(url, fields, 'relative_url', 'query')

  // The credentials are added after the search for references, so that nothing in a token is taken for one.
  const formNames = listFormNames(form)
  const addedQuery = addDefaultQuery(url, credentials.filter(([name]) => !formNames.has(name))).slice(url.length)
  return typeof template === 'string' ? template + addedQuery : [...template, addedQuery]
}

function findAttachedFiles (fields: CallFields, { files }: BatchParameters): FormFile[] {
  const names = FILE_FIELDS
    .flatMap((field) => fields.textList(field) ?? [])
    .flatMap((list) => list.split(','))
    .map((name) => name.trim())
    .filter((name) => name !== '')
  return [...new Set(names)].map((name) => {
    const file = files.get(name)
    if (file === undefined) {
      throw fields.error('attached_files', `names ${quote(name)}. Send a multipart/form-data file part of that name`)
    }
    return file
  })
}

/** Builds a multipart/form-data body of the form's fields and the files, and sets its `content-type`. */
function buildUpload (form: string, files: FormFile[], fields: CallFields, headers: Map<string, string>): Template {
  const mediaType = parseMediaType(headers.get('content-type') ?? FORM_TYPE)
  if (form !== '' && mediaType !== FORM_TYPE && mediaType !== 'multipart/form-data') {
    throw fields.error('body', `is ${quote(mediaType)}, but beside attached files it must be a urlencoded form`)
  }
  const formFields = decodePairs(splitForm(form.replace(BARE_PERCENT_SIGN, '%25')))
    .map(([name, value]): [string, string | Template] => [name, parseReferences(value, fields, 'body', 'text')])
  const { contentType, body } = writeFormData(formFields, files)
  headers.set('content-type', contentType)
  return body
}

/** Builds a body without files. It is labelled as a form, unless the call has its own `content-type`. */
function buildFormBody (form: string, fields: CallFields, headers: Map<string, string>): CallSpec['body'] {
  if (form === '') return
  if (!headers.has('content-type')) headers.set('content-type', FORM_TYPE)
  const body = parseReferences(form, fields, 'body', 'query')
  return typeof body === 'string' ? Buffer.from(body) : body
}
