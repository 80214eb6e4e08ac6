// `$id` in a request stands for what an earlier request created or read (OData 4.01 Protocol, sections 11.7.4 to
// 11.7.6). This file finds those references in a request's URL, headers and body, and turns them into templates.

import type { CallSpec } from '../../batch/call.js'
import { MAX_PATH_STEPS, parseTemplate, type Reference, type Template } from '../../batch/references/template.js'
import { invalidCallError, quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'
import { isJsonType, parseMediaType } from '../../media-type.js'
import type { PartRequest } from '../shared/read-http-part.js'
import { cleanUrl } from '../shared/urls.js'
import type { ServiceUrls } from './urls.js'

/** What one request can refer to. */
export interface ReferenceScope {
  /** The name of the call whose request is being read. */
  readonly name: string
  /** Returns the name of the call with this id, if there is one. Throws if this request may not refer to it. */
  readonly findCall: (id: string, field: string) => string | undefined
  readonly urls: ServiceUrls
}

type TemplateParts = Array<Template[number]>

/** The first segment of a URL that starts with `$`, and what comes before it. */
const ID_SEGMENT = /^([^?#$]*?\/)??(\$|%24)([^/?#]+)/
/** OData's own resources, which are never ids. */
const RESERVED_ID = /^(?:batch|crossjoin|all|entity|root|id|metadata)(?:\(|$)/
/** The query options that hold expressions, and aliases. In any other option, "$1" is the caller's text. */
const EXPRESSION_OPTION = /^(?:(?:\$|%24)?(?:filter|orderby|compute|apply|expand)|(?:@|%40)\w+)=/i
/** A quote, or `$id/path` where an operand can start. An "=" after it shows that it is a nested option instead. */
const QUOTE_OR_OPERAND =
  /'|%27|(?<=[ +=(,]|%20|%28|%2C|%3D)(?:\$|%24)(?!(?:it|root|this)\b)([\w.~-]+)((?:(?:\/|%2F)\w+)*)(=|%3D)?/gi
/** A key whose value links to entities, and that value: one URL or a list of them. Only "/" may be escaped in a URL. */
const JSON_LINK = new RegExp(
  /((?:@(?:odata\.)?(?:bind|id)|"__metadata"\s*:\s*\{\s*"uri|^\s*\{\s*"uri)"\s*:\s*)/.source +
  /("[^"]*(?<!\\)"|\[[^[\]]*\])/.source
)
/** In a link, `$id` and the root that may come before it. */
const JSON_LINK_ID = /(?<=")([^"$]*\/)?\$([^"/\\]+)/g
const XML_LINK_ID = /(?<=\s(?:href|id)=["']|<uri>|<uri\s[^<>]{0,200}>)([^"'<>$\s]*\/)?\$([^"'/<\s]+)/g

/** Returns the request with a placeholder for each reference. */
export function parseReferences (
  request: PartRequest,
  scope: ReferenceScope
): Pick<CallSpec, 'method' | 'url' | 'headers' | 'body'> {
  const headers = new Map<string, string | Template>(request.headers)
  for (const name of ['if-match', 'if-none-match']) {
    const value = request.headers.get(name)
    if (!value?.startsWith('$')) continue
    headers.set(name, [{ from: requireCall(value.slice(1), 'headers', scope), path: ['headers', 'etag'], as: 'text' }])
  }
  const url = parseUrl(cleanUrl(request.target), scope)
  return { method: request.method, url, headers, body: parseBody(request, scope) }
}

function requireCall (id: string, field: string, { name, findCall }: ReferenceScope): string {
  const call = findCall(id, field)
  if (call === undefined) {
    throw invalidCallError(name, field, `refers to ${quote(id)}, but no earlier request has that id`)
  }
  return call
}

const hasNoReference = (parts: TemplateParts): boolean => parts.every((part) => typeof part === 'string')

function parseUrl (target: string, scope: ReferenceScope): string | Template {
  const start = findLeadingReference(target, scope)
  const rest = start === undefined ? scope.urls.resolve(scope.name, target) : target.slice(start.length)
  const [path, ...options] = rest.split(/(?<=[?&])/)
  const parts: TemplateParts = [
    path,
    ...options.flatMap((option) => EXPRESSION_OPTION.test(option) ? parseExpression(option, scope) : option)
  ]
  if (start === undefined) return hasNoReference(parts) ? rest : parts
  return [{ from: start.call, path: ['headers', 'location'], as: 'location' }, ...parts]
}

/** Finds the `$id` that a URL starts with. Some clients resolve it like a path first: `https://host/service/$id`. */
function findLeadingReference (target: string, scope: ReferenceScope): { call: string, length: number } | undefined {
  const match = ID_SEGMENT.exec(target)
  if (match === null) return
  const [{ length }, root, dollar, id] = match
  if (RESERVED_ID.test(id) || (root !== undefined && !scope.urls.isRoot(root))) return
  // Only a bare `$id` must be a reference. In any other spelling, an unknown id may be the path of a real route.
  const call = root === undefined && dollar === '$' ? requireCall(id, 'url', scope) : scope.findCall(id, 'url')
  return call === undefined ? undefined : { call, length }
}

function parseExpression (option: string, scope: ReferenceScope): string | Template {
  let isInString = false
  return parseTemplate(option, QUOTE_OR_OPERAND, ([, id, steps, equalsSign]) => {
    const isQuote = id === undefined
    if (isQuote) isInString = !isInString
    if (isQuote || isInString || equalsSign !== undefined) return
    const from = scope.findCall(id, 'url')
    if (from === undefined) return

    const path = steps.split(/\/|%2F/i).slice(1)
    if (path.length > MAX_PATH_STEPS) {
      throw invalidCallError(scope.name, 'url', `has a path of over ${MAX_PATH_STEPS} steps`)
    }
    return { from, path: ['body', ...path], as: 'json', escape: encodeLiteral }
  })
}

function parseBody ({ body, headers }: PartRequest, scope: ReferenceScope): CallSpec['body'] {
  if (body === undefined || !body.includes('$')) return body
  const contentType = headers.get('content-type') ?? ''
  // Latin-1 keeps every byte, whatever the body's real encoding is.
  const text = body.toString('latin1')

  let parts: TemplateParts = []
  if (isJsonType(contentType)) {
    // `split` gives the text before a link, the link's key and the link's value, in turn.
    parts = text.split(JSON_LINK).flatMap((piece, index) =>
      index % 3 === 2 ? parseLinks(piece, JSON_LINK_ID, escapeJson, scope) : piece)
  } else if (/[/+]xml$/.test(parseMediaType(contentType))) {
    parts = [parseLinks(text, XML_LINK_ID, escapeXml, scope)].flat()
  }
  if (hasNoReference(parts)) return body
  return parts.map((part) => typeof part === 'string' ? Buffer.from(part, 'latin1') : part)
}

function parseLinks (
  text: string,
  pattern: RegExp,
  escape: Reference['escape'],
  scope: ReferenceScope
): string | Template {
  return parseTemplate(text, pattern, ([, root, id]) => {
    // PHP writes each "/" in JSON as "\/".
    if (root !== undefined && !scope.urls.isRoot(root.replaceAll('\\/', '/'))) return
    const from = scope.findCall(id, 'body')
    return from === undefined ? undefined : { from, path: ['headers', 'location'], as: 'entity', escape }
  })
}

const escapeJson = (url: string): string => JSON.stringify(url).slice(1, -1)
const escapeXml = (url: string): string => url.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)

/** Writes a JSON value as a literal (OData 4.01 URL Conventions, section 5.1.1.14.1). An array becomes a list. */
function encodeLiteral (json: string): string {
  const value = JsonNode.fromBytes(Buffer.from(json))
  const literal = value.kind === 'array' ? `(${value.items().map(formatScalar).join()})` : formatScalar(value)
  return encodeURIComponent(literal.toWellFormed())
}

function formatScalar ({ kind, text }: JsonNode): string {
  if (kind === 'object' || kind === 'array') {
    throw new Error(`${quote(text)} cannot stand in a query. Name a property of it`)
  }
  return kind === 'string' ? `'${text.replaceAll("'", "''")}'` : text
}
