import { isUtf8 } from 'node:buffer'
import type { Result } from '../dispatch/result.js'
import { quote } from '../errors.js'
import { JsonNode } from '../json/node.js'
import { isJson } from '../json/validate.js'
import { isJsonType } from '../media-type.js'
import type { BatchContext } from './context.js'
import type { Outcome } from './outcome.js'
import { EACH, type Reference, type Step } from './template.js'
import { withinBase } from './url.js'

/** What has been read from a call's result, so that no number of references makes it read anything twice. */
interface Memo {
  readonly found: Map<string, JsonNode[]>
  readonly written: Map<string, string | Buffer>
}

const memos = new WeakMap<Outcome, Memo>()

/** The value of a reference, written as its place needs it. Throws if there is none that can be used. */
export function resolveReference (reference: Reference, source: Outcome, context: BatchContext): string | Buffer {
  const { found, written } = remember(memos, source, () => ({ found: new Map(), written: new Map() }))
  const find = (path: readonly Step[]): JsonNode[] => remember(found, JSON.stringify(path), () => {
    const last = path[path.length - 1]
    if (path.length === 1) return partOf(source.result, last)
    const parents = find(path.slice(0, -1))
    context.work.visit(parents.length)
    return parents.flatMap((node) => descend(node, last))
  })
  return remember(written, reference.as + JSON.stringify(reference.path), () => write(find(reference.path), reference, source, context))
}

function remember<Key, Value> (
  known: { get: (key: Key) => Value | undefined, set: (key: Key, value: Value) => unknown },
  key: Key,
  compute: () => Value
): Value {
  const value = known.get(key) ?? compute()
  known.set(key, value)
  return value
}

function write (found: JsonNode[], reference: Reference, source: Outcome, context: BatchContext): string | Buffer {
  const { from, path, as } = reference
  const unusable = (problem: string): Error =>
    new Error(`${quote(['', from, ...path].map((step) => step === EACH ? '*' : step).join('/'))} ${problem}`)

  if (found.length === 0) throw unusable('does not exist')
  if (as === 'json') return found[0].bytes

  const text = scalarsOf(found, context)?.map(as === 'path' || as === 'query' ? percentEncode : textOf).join(',')
  if (text === undefined) throw unusable('is not a string, number or boolean, or an array of them')
  // `/users/{id}/orders` must not become `/users//orders`.
  if (text === '' && as === 'path') throw unusable('is empty, which would change the route')
  if (as !== 'location') return text

  const url = localUrl(text, source, context)
  if (url === undefined) throw unusable('is outside this API')
  return url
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

function scalarsOf (found: JsonNode[], { work }: BatchContext): JsonNode[] | undefined {
  const values = found.flatMap((node) => node.kind === 'array' ? node.items() : node)
  work.visit(values.length)
  work.encode(values.reduce((sum, { start, end }) => sum + end - start, 0))
  return values.every(({ kind }) => kind === 'string' || kind === 'number' || kind === 'boolean') ? values : undefined
}

const textOf = (node: JsonNode): string => node.text
const percentEncode = (node: JsonNode): string => encodeURIComponent(node.text.toWellFormed())

/** A `location` is relative to the request that it answers (RFC 9110, section 10.2.2). */
function localUrl (location: string, source: Outcome, { inherited, basePath }: BatchContext): string | undefined {
  const base = `http://${inherited.host}${source.sent?.url}`
  if (!URL.canParse(location, base)) return
  const { host, pathname, search } = new URL(location, base)
  return host === new URL(base).host ? withinBase(pathname + search, basePath) : undefined
}
