// `$id` in a request stands for what an earlier one made or read (OData 4.01 Protocol, sections 11.7.4 to 11.7.6).

import type { CallSpec } from '../../batch/call.js'
import { MAX_PATH_STEPS, parseTemplate, type Reference, type Template } from '../../batch/references/template.js'
import { invalidCallError, quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'
import { isJsonType, parseMediaType } from '../../media-type.js'
import type { PartRequest } from '../shared/http-part.js'

export interface Scope {
  readonly name: string
  /** The name of the call with this id, if there is one. Throws if this request may not refer to it. */
  readonly find: (id: string, field: string) => string | undefined
  /** A URL that does not start with an id, as the core takes it. */
  readonly resolve: (url: string) => string
}

type Parts = Array<Template[number]>

/** A URL that starts with `$id`, but not with one of OData's own resources. */
const URL_START = /^\$(?!(?:batch|crossjoin|all|entity|root|id|metadata)(?:[/?#(]|$))([^/?#]+)/
/** The query options that hold expressions, and aliases. In any other, "$1" is the caller's text. */
const EXPRESSION_OPTION = /^(?:(?:\$|%24)?(?:filter|orderby|compute|apply|expand)|(?:@|%40)\w+)=/i
/** A quote, or `$id/path` where an operand can start, unless it is a nested option or one of OData's own literals. */
const IN_EXPRESSION =
  /'|%27|(?<=[ +=(,]|%20|%28|%2C|%3D)(?:\$|%24)(?!(?:it|root|this)\b)([\w.~-]+)((?:(?:\/|%2F)\w+)*)(=|%3D)?/gi
/** What comes before a URL of an entity, or before a list of them, and then that value. */
const JSON_LINKS =
  /((?:@(?:odata\.)?(?:bind|id)|"__metadata"\s*:\s*\{\s*"uri|^\s*\{\s*"uri)"\s*:\s*)("[^"\\]*"|\[[^[\]]*\])/g
const JSON_ID = /(?<=")\$([^"/\\]+)/g
const XML_ID = /(?<=\s(?:href|id)=["']|<uri>|<uri\s[^<>]{0,200}>)\$([^"'/<\s]+)/g

/** The request with a gap for each reference. */
export function withReferences (
  request: PartRequest,
  scope: Scope
): Pick<CallSpec, 'method' | 'url' | 'headers' | 'body'> {
  const headers = new Map<string, string | Template>(request.headers)
  for (const name of ['if-match', 'if-none-match']) {
    const value = request.headers.get(name)
    if (!value?.startsWith('$')) continue
    headers.set(name, [{ from: required(value.slice(1), 'headers', scope), path: ['headers', 'etag'], as: 'text' }])
  }
  return { method: request.method, url: urlOf(request.target, scope), headers, body: bodyOf(request, scope) }
}

function required (id: string, field: string, { name, find }: Scope): string {
  const from = find(id, field)
  if (from === undefined) throw invalidCallError(name, field, `refers to ${quote(id)}, but no earlier request has that id`)
  return from
}

const isText = (parts: Parts): boolean => parts.every((part) => typeof part === 'string')

function urlOf (target: string, scope: Scope): string | Template {
  const start = URL_START.exec(target)
  const rest = start === null ? scope.resolve(target) : target.slice(start[0].length)
  const parts: Parts = rest.split(/(?<=[?&])/).flatMap((piece, index) =>
    index > 0 && EXPRESSION_OPTION.test(piece) ? inExpression(piece, scope) : piece)
  if (start === null) return isText(parts) ? rest : parts
  return [{ from: required(start[1], 'url', scope), path: ['headers', 'location'], as: 'location' }, ...parts]
}

function inExpression (option: string, scope: Scope): string | Template {
  let inString = false
  return parseTemplate(option, IN_EXPRESSION, ([, id, steps, equals]) => {
    if (id === undefined) inString = !inString
    const from = id === undefined || inString || equals !== undefined ? undefined : scope.find(id, 'url')
    if (from === undefined) return
    const path = steps.split(/\/|%2F/i).slice(1)
    if (path.length > MAX_PATH_STEPS) throw invalidCallError(scope.name, 'url', `has a path of over ${MAX_PATH_STEPS} steps`)
    return { from, path: ['body', ...path], as: 'json', escape: asLiteral }
  })
}

function bodyOf ({ body, headers }: PartRequest, scope: Scope): CallSpec['body'] {
  if (body === undefined || !body.includes('$')) return body
  const contentType = headers.get('content-type') ?? ''
  const text = body.toString('latin1')
  const gapsIn = (source: string, pattern: RegExp, escape: Reference['escape']): string | Template =>
    parseTemplate(source, pattern, ([, id]) => {
      const from = scope.find(id, 'body')
      return from === undefined ? undefined : { from, path: ['headers', 'location'], as: 'entity', escape }
    })

  let parts: Parts = []
  // Of the pieces that `split` gives, every third is a link's value.
  if (isJsonType(contentType)) {
    parts = text.split(JSON_LINKS).flatMap((piece, index) => index % 3 === 2 ? gapsIn(piece, JSON_ID, inJson) : piece)
  } else if (/[/+]xml$/.test(parseMediaType(contentType))) {
    parts = [gapsIn(text, XML_ID, inXml)].flat()
  }
  return isText(parts) ? body : parts.map((part) => typeof part === 'string' ? Buffer.from(part, 'latin1') : part)
}

const inJson = (url: string): string => JSON.stringify(url).slice(1, -1)
const inXml = (url: string): string => url.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)

/** OData 4.01 URL Conventions, section 5.1.1.14.1. An array becomes a list, for `in`. */
function asLiteral (json: string): string {
  const value = JsonNode.fromBytes(Buffer.from(json))
  const literal = value.kind === 'array' ? `(${value.items().map(literalOf).join()})` : literalOf(value)
  return encodeURIComponent(literal.toWellFormed())
}

function literalOf ({ kind, text }: JsonNode): string {
  if (kind === 'object' || kind === 'array') {
    throw new Error(`${quote(text)} cannot stand in a query. Name a property of it`)
  }
  return kind === 'string' ? `'${text.replaceAll("'", "''")}'` : text
}
