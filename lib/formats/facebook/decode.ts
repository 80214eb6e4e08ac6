import type { CallSpec } from '../../batch/call.js'
import type { Template } from '../../batch/references/template.js'
import { malformedBatchError, quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { CallFields, settleBodyHeaders } from '../shared/fields.js'
import { callUrl, fromRoot, namesIn, underDirectory, withDefaultQuery, type BatchOrigin } from '../shared/urls.js'
import { writeFormData, type FormFile } from './form-data.js'
import type { Parameters } from './parameters.js'
import { withReferences } from './references.js'

export interface FacebookSpec extends CallSpec {
  /** If not given, a response is left out when another call depends on it. */
  readonly omitOnSuccess: boolean | undefined
}

// `attachedFiles` is how the official Node SDK spells it.
const FIELDS = [
  'method', 'relative_url', 'body', 'headers', 'name', 'depends_on', 'omit_response_on_success', 'attached_files',
  'attachedFiles'
]

export function decodeOperation (operation: JsonNode, index: number, parameters: Parameters, site: BatchOrigin): FacebookSpec {
  if (operation.kind !== 'object') {
    throw malformedBatchError(`batch[${index}] is a JSON ${operation.kind}. Make it an object with a "relative_url"`)
  }
  const given = operation.child('name')
  const fields = new CallFields(
    given === undefined || given.kind === 'null' ? `batch[${index}]` : given.text,
    operation,
    FIELDS
  )

  const headers = fields.vendorHeaders()
  const form = fields.text('body') ?? ''
  const dependency = fields.text('depends_on')
  const omit = fields.optional('omit_response_on_success', 'boolean')
  const body = bodyOf(form, fields, attachedFiles(fields, parameters), headers)
  settleBodyHeaders(headers, body)
  return {
    name: fields.name,
    method: fields.text('method') ?? 'GET',
    url: urlOf(fields, namesIn(form), parameters, site),
    body,
    headers,
    dependsOn: dependency === undefined ? undefined : [dependency],
    omitOnSuccess: omit && omit.text === 'true'
  }
}

function urlOf (fields: CallFields, inForm: Set<string>, { credentials }: Parameters, site: BatchOrigin): string | Template {
  const relative = (given: string): string => fromRoot(underDirectory('/', given), site)
  // The SDK does not encode its queries, and they may hold JSON or hashtags.
  const url = callUrl(fields.name, fields.requiredText('relative_url'), site, relative)
    .replace(/#/g, '%23')
    .replace(/\?.*/s, (query) => query.replaceAll('\\', '%5C'))
  const template = withReferences(url, fields, 'relative_url', 'query')
  // Added after the search for references, so that nothing in a token is taken for one.
  const addition = withDefaultQuery(url, [...credentials].filter(([name]) => !inForm.has(name))).slice(url.length)
  return typeof template === 'string' ? template + addition : [...template, addition]
}

function attachedFiles (fields: CallFields, { files }: Parameters): FormFile[] {
  const list = fields.text('attached_files') ?? fields.text('attachedFiles') ?? ''
  const names = new Set(list.split(',').map((name) => name.trim()).filter((name) => name !== ''))
  return [...names].map((name) => {
    const file = files.get(name)
    if (file === undefined) {
      throw fields.error('attached_files', `names ${quote(name)}. Send a multipart/form-data file part of that name`)
    }
    return file
  })
}

/** Sets the `content-type` that goes with the body. */
function bodyOf (form: string, fields: CallFields, files: FormFile[], headers: Map<string, string>): CallSpec['body'] {
  if (files.length > 0) {
    const values = [...new URLSearchParams(form)].map(([name, value]): [string, string | Template] =>
      [name, withReferences(value, fields, 'body', 'text')])
    const upload = writeFormData(values, files)
    headers.set('content-type', upload.contentType)
    return upload.body
  }
  if (form === '') return
  if (!headers.has('content-type')) headers.set('content-type', 'application/x-www-form-urlencoded')
  const body = withReferences(form, fields, 'body', 'query')
  return typeof body === 'string' ? Buffer.from(body) : body
}
