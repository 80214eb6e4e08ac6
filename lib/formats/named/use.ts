import { parseTemplate, type Pointer, type Reference, type Template } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import type { CallFields } from '../shared/fields.js'
import { JsonEdits } from './json-edits.js'
import { parseValuePointer, splitPointer, type RowNames } from './pointers.js'

/** The parts of a request, with a placeholder at each place that the call's `use` lists. */
export interface RequestTemplates {
  readonly url: string | Template
  /** This has only the headers that `use` sets. */
  readonly headers: Map<string, Template>
  readonly body: Buffer | Template | undefined
}

/** The body as the call gives it, and whether its `content-type` says that it is something other than JSON. */
export interface GivenBody {
  readonly body: JsonNode | Buffer | undefined
  readonly isText: boolean
}

const PLACEHOLDER = /\{[^{}]+\}/g
const WHOLE_PLACEHOLDER = /^\{[^{}]+\}$/

export function applyUse (fields: CallFields, given: GivenBody, names: RowNames | undefined): RequestTemplates {
  const placeholders = new Map<string, Pointer>()
  const parameters: Reference[] = []
  const headers = new Map<string, Template>()
  const edits = new JsonEdits((problem) => fields.error('use', problem))
  const seenPlaces = new Set<string>()

  for (const [place, text] of fields.textEntries('use')) {
    const pointer = parseValuePointer(text, fields, 'use', names)
    const [part, ...path] = splitPointer(place) ?? []
    const normalPlace = part === 'headers' ? place.toLowerCase() : place
    if (seenPlaces.has(normalPlace)) throw fields.error('use', `has the place ${quote(place)} twice. Remove one`)
    seenPlaces.add(normalPlace)

    if (WHOLE_PLACEHOLDER.test(place)) {
      placeholders.set(place, pointer)
    } else if (part === 'query' && path.length === 1 && path[0] !== '') {
      parameters.push({ ...pointer, as: 'query', parameter: encodeURIComponent(path[0].toWellFormed()) })
    } else if (part === 'headers' && path.length === 1) {
      headers.set(path[0].toLowerCase(), [{ ...pointer, as: 'text' }])
    } else if (part === 'body') {
      edits.add(path, { ...pointer, as: given.isText && path.length === 0 ? 'content' : 'json' })
    } else {
      throw fields.error('use', `has the place ${quote(place)}. ` +
        'Use "{placeholder}", "/query/name", "/headers/name" or a JSON Pointer under "/body"')
    }
  }

  const url = appendParameters(parseUrl(fields, placeholders), parameters)
  const { body } = given
  if (edits.isEmpty) return { url, headers, body: Buffer.isBuffer(body) ? body : body?.bytes }
  if (Buffer.isBuffer(body)) {
    throw fields.error('use', 'has a place under "/body", but the body is not JSON. Send it as JSON')
  }
  return { url, headers, body: edits.applyTo(body) }
}

function parseUrl (fields: CallFields, placeholders: Map<string, Pointer>): string | Template {
  const url = fields.requiredText('url')
  if (placeholders.size === 0) return url

  // A placeholder that is repeated becomes the same reference each time, so the core handles its pointer only once.
  const references = { path: new Map<string, Reference>(), query: new Map<string, Reference>() }
  const template = parseTemplate(url, PLACEHOLDER, ([placeholder], inPath) => {
    const pointer = placeholders.get(placeholder)
    const as = inPath ? 'path' : 'query'
    if (pointer !== undefined && !references[as].has(placeholder)) references[as].set(placeholder, { ...pointer, as })
    return references[as].get(placeholder)
  })
  for (const placeholder of placeholders.keys()) {
    if (references.path.has(placeholder) || references.query.has(placeholder)) continue
    throw fields.error('use', `lists ${quote(placeholder)}, which is not in the URL. Add it there, or remove it`)
  }
  return template
}

/** The fragment is dropped first, as it would be later, because a parameter after it would be lost with it. */
function appendParameters (url: string | Template, parameters: readonly Reference[]): string | Template {
  if (parameters.length === 0) return url
  const parts: Array<Template[number]> = []
  let separator = '?'
  for (const part of typeof url === 'string' ? [url] : url) {
    const kept = typeof part === 'string' ? part.split('#', 1)[0] : part
    parts.push(kept)
    if (typeof kept === 'string' && kept.includes('?')) separator = '&'
    if (kept !== part) break
  }
  const last = parts.at(-1) as string
  if (separator === '&' && (last.endsWith('&') || last.indexOf('?') === last.length - 1) && last !== '') separator = ''
  return [...parts, ...parameters.flatMap((parameter, index) => [index === 0 ? separator : '&', parameter])]
}
