import { isUtf8 } from 'node:buffer'
import type { Result } from '../dispatch/result.js'
import { quote } from '../errors.js'
import { JsonNode } from '../json/node.js'
import { isJson } from '../json/validate.js'
import { isJsonType } from '../media-type.js'
import { EACH, type Call, type Reference, type Step } from './call.js'
import type { RequestRules } from './request.js'
import { withinBase } from './url.js'

/** The value of a reference, written as its place needs it. Throws if there is none that can be used. */
export function resolveReference (reference: Reference, source: Call, rules: RequestRules): string | Buffer {
  const unusable = (problem: string): Error => new Error(`${quote(pointerTo(reference))} ${problem}`)

  const found = find(source, reference.path)
  if (found.length === 0) throw unusable('does not exist')
  if (reference.as === 'json') return found[0].bytes

  const text = scalarsOf(found)?.map(reference.as === 'path' || reference.as === 'query' ? percentEncode : textOf).join(',')
  if (text === undefined) throw unusable('is not a string, number or boolean, or an array of them')
  // `/users/{id}/orders` must not become `/users//orders`.
  if (text === '' && reference.as === 'path') throw unusable('is empty, which would change the route')
  if (reference.as !== 'location') return text

  const url = localUrl(text, source, rules)
  if (url === undefined) throw unusable('is outside this API')
  return url
}

function pointerTo ({ from, path }: Reference): string {
  return ['', from, ...path].map((step) => step === EACH ? '*' : step).join('/')
}

/** Remembers each answer, so a body is read once however many calls refer to it, and only if one does. */
function find (source: Call, path: readonly Step[]): JsonNode[] {
  const known = source.found ??= new Map<string, JsonNode[]>()
  const key = JSON.stringify(path)
  let found = known.get(key)
  if (found === undefined) {
    const last = path[path.length - 1]
    found = path.length === 1 ? partOf(source.result, last) : find(source, path.slice(0, -1)).flatMap((node) => descend(node, last))
    // Misses are not kept: there is no end to them, and each one ends its call.
    if (found.length > 0) known.set(key, found)
  }
  return found
}

function partOf ({ status, headers, contentType, body }: Result, part: Step): JsonNode[] {
  if (part === 'status') return [JsonNode.from(status)]
  if (part === 'headers') return [JsonNode.from(headers)]
  if (isJsonType(contentType) && isJson(body)) return [JsonNode.of(body)]
  return body.length > 0 && isUtf8(body) ? [JsonNode.from(body.toString())] : []
}

function descend (node: JsonNode, step: Step): JsonNode | JsonNode[] {
  if (step !== EACH) return node.child(step) ?? []
  if (node.kind === 'object') return [...node.members().values()]
  return node.kind === 'array' ? node.items() : []
}

function scalarsOf (found: JsonNode[]): JsonNode[] | undefined {
  const values = found.flatMap((node) => node.kind === 'array' ? node.items() : node)
  return values.every(({ kind }) => kind === 'string' || kind === 'number' || kind === 'boolean') ? values : undefined
}

const textOf = (node: JsonNode): string => node.text
const percentEncode = (node: JsonNode): string => encodeURIComponent(node.text.toWellFormed())

/** A `location` is relative to the request that it answers (RFC 9110, section 10.2.2). */
function localUrl (location: string, source: Call, { inherited, basePath }: RequestRules): string | undefined {
  const base = `http://${inherited.host}${source.request?.url}`
  if (!URL.canParse(location, base)) return
  const { host, pathname, search } = new URL(location, base)
  return host === new URL(base).host ? withinBase(pathname + search, basePath) : undefined
}
