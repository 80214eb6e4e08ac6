import { parseTemplate, type Template } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import type { CallFields } from '../shared/fields.js'
import { JsonEdits } from './json-edits.js'
import { parsePointer, parseSource, type Source } from './pointers.js'

export interface Used {
  readonly url: string | Template
  readonly headers: Map<string, Template>
  readonly body: Buffer | Template | undefined
}

const PLACEHOLDER = /\{[^{}]+\}/g
const WHOLE_PLACEHOLDER = /^\{[^{}]+\}$/

/** The call's URL, headers and body, with a gap at each place that its `use` lists. */
export function applyUse (fields: CallFields, body: JsonNode | Buffer | undefined): Used {
  const placeholders = new Map<string, Source>()
  const headers = new Map<string, Template>()
  const edits = new JsonEdits((problem) => fields.error('use', problem))

  for (const [place, pointer] of fields.textEntries('use')) {
    const source = parseSource(pointer, fields)
    const [part, ...path] = parsePointer(place) ?? []
    if (WHOLE_PLACEHOLDER.test(place)) placeholders.set(place, source)
    else if (part === 'headers' && path.length === 1) headers.set(path[0].toLowerCase(), [{ ...source, as: 'text' }])
    else if (part === 'body') edits.add(path, { ...source, as: 'json' })
    else {
      throw fields.error(
        'use',
        `has the place ${quote(place)}. Use "{placeholder}", "/headers/name" or a JSON Pointer under "/body"`
      )
    }
  }

  const url = urlWithGaps(fields, placeholders)
  if (edits.isEmpty) return { url, headers, body: Buffer.isBuffer(body) ? body : body?.bytes }
  if (Buffer.isBuffer(body)) {
    throw fields.error('use', 'has a place under "/body", but the body is not JSON. Send it as JSON')
  }
  return { url, headers, body: edits.applyTo(body) }
}

function urlWithGaps (fields: CallFields, placeholders: Map<string, Source>): string | Template {
  const url = fields.requiredText('url')
  if (placeholders.size === 0) return url

  const unused = new Set(placeholders.keys())
  const template = parseTemplate(url, PLACEHOLDER, ([placeholder], inPath) => {
    const source = placeholders.get(placeholder)
    unused.delete(placeholder)
    return source && { ...source, as: inPath ? 'path' : 'query' }
  })
  const [missing] = unused
  if (missing !== undefined) {
    throw fields.error('use', `lists ${quote(missing)}, which is not in the URL. Add it there, or remove it`)
  }
  return template
}
