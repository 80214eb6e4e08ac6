import { isUtf8 } from 'node:buffer'
import { joinBytes, type Pieces } from '../../bytes.js'
import type { CallResponse } from '../../dispatch/call-response.js'
import { quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'
import { isJson } from '../../json/validate.js'
import { isJsonType } from '../../media-type.js'
import type { BatchContext } from '../context.js'
import type { CallRecord } from '../call-record.js'
import { WILDCARD, formatPointer, type Pointer, type Reference, type Step } from './template.js'
import { stripQuery, stripBasePath } from '../url.js'

const sources = new WeakMap<CallRecord, Source>()

/** What references read from: a result, or an item. No number of them makes it read anything twice. */
export class Source {
  readonly #found = new Map<string, JsonNode[]>()
  readonly #written = new Map<string, string | Buffer>()

  static ofCall (outcome: CallRecord, context: BatchContext): Source {
    return remember(sources, outcome, () => new Source((part) => partOf(outcome.response, part), context, outcome))
  }

  static ofItem (item: JsonNode, context: BatchContext): Source {
    return new Source(() => [item], context)
  }

  private constructor (
    private readonly firstStep: (part: Step) => JsonNode[],
    private readonly context: BatchContext,
    private readonly outcome?: CallRecord
  ) {}

  /** The value of a reference, written as its place needs it. Throws if there is none that can be used. */
  resolve (reference: Reference): string | Buffer {
    const { as, path, escape } = reference
    return remember(this.#written, JSON.stringify([as, path, escape?.name]), () => {
      const written = as === 'entity' || as === 'location' ? this.#writeUrl(reference) : this.#write(reference)
      if (escape === undefined) return written
      this.context.work.encode(written.length)
      return escape(String(written))
    })
  }

  /** The items of an array, or of all the arrays under a `*`, where some may be missing. Throws if there is none. */
  itemsAt (pointer: Pointer): JsonNode[] {
    const { from, path } = pointer
    const star = path.lastIndexOf(WILDCARD)
    if (star !== -1 && this.itemsAt({ from, path: path.slice(0, star) }).length === 0) return []

    const found = this.#find(path)
    this.context.work.visit(found.length)
    const arrays = found.filter(({ kind }) => kind !== 'null')
    if (arrays.length === 0 || arrays.some(({ kind }) => kind !== 'array')) throw unusable(pointer, 'is not an array')
    if (arrays.length > 1) this.context.work.visit(arrays.reduce((sum, array) => sum + array.items().length, 0))
    return flatMap(arrays, (array) => array.items())
  }

  #find (path: readonly Step[]): JsonNode[] {
    return remember(this.#found, JSON.stringify(path), () => {
      const last = path[path.length - 1]
      if (path.length === 1) return this.firstStep(last)
      const parents = this.#find(path.slice(0, -1))
      this.context.work.visit(parents.length)
      return flatMap(parents, (node) => descend(node, last))
    })
  }

  #write (reference: Reference): string | Buffer {
    const { path, as } = reference
    const found = this.#find(path)
    if (found.length === 0) throw unusable(reference, 'does not exist')
    if (as === 'json') return found[0].bytes

    const text = scalarsOf(found, this.context)?.map(as === 'path' || as === 'query' ? percentEncode : textOf).join(',')
    if (text === undefined) throw unusable(reference, 'is not a string, number or boolean, or an array of them')
    // `/users/{id}/orders` must not become `/users//orders`.
    if (text === '' && as === 'path') throw unusable(reference, 'is empty, which would change the route')
    return text
  }

  /** A POST makes something new. Any other request is about what its own URL names. */
  #writeUrl (reference: Reference): string {
    const { call, sent } = this.outcome as Required<CallRecord>
    const namesItself = call.spec.method.toUpperCase() !== 'POST' && this.#find(reference.path).length === 0
    const location = namesItself ? stripQuery(sent.url) : String(this.#write(reference))
    if (reference.as === 'entity') return location

    const url = localUrl(location, sent.url, this.context)
    if (url === undefined) throw unusable(reference, 'is outside this API')
    return url
  }
}

const unusable = (pointer: Omit<Reference, 'as'>, problem: string): Error =>
  new Error(`${quote(formatPointer(pointer))} ${problem}`)

function remember<Key, Value> (
  known: { get: (key: Key) => Value | undefined, set: (key: Key, value: Value) => unknown },
  key: Key,
  compute: () => Value
): Value {
  const value = known.get(key) ?? compute()
  known.set(key, value)
  return value
}

function partOf ({ status, headers, contentType, body, items }: CallResponse, part: Step): JsonNode[] {
  if (part === 'status') return [JsonNode.fromValue(status)]
  if (part === 'headers') return [JsonNode.fromValue(headers)]
  if (items !== undefined) return [JsonNode.fromBytes(joinBytes(['[', ...items.flatMap(resultAsJson), ']']))]
  if (isJsonType(contentType) && isJson(body)) return [JsonNode.fromBytes(body)]
  return body.length > 0 && isUtf8(body) ? [JsonNode.fromValue(body.toString())] : []
}

function resultAsJson (result: CallResponse, index: number): Pieces {
  const head = `${index === 0 ? '' : ','}{"status":${result.status},"headers":${JSON.stringify(result.headers)}`
  return [head, ...partOf(result, 'body').flatMap(({ bytes }) => [',"body":', bytes]), '}']
}

/** Nearly always there is one node, and then nothing need be copied. */
function flatMap (nodes: JsonNode[], expand: (node: JsonNode) => JsonNode[]): JsonNode[] {
  return nodes.length === 1 ? expand(nodes[0]) : nodes.flatMap(expand)
}

function descend (node: JsonNode, step: Step): JsonNode[] {
  if (step !== WILDCARD) return [node.child(step)].filter((child) => child !== undefined)
  if (node.kind === 'object') return [...node.members().values()]
  return node.kind === 'array' ? node.items() : []
}

function scalarsOf (found: JsonNode[], { work }: BatchContext): JsonNode[] | undefined {
  const values = flatMap(found, (node) => node.kind === 'array' ? node.items() : [node])
  work.visit(values.length)
  work.encode(values.reduce((sum, { start, end }) => sum + end - start, 0))
  return values.every(({ kind }) => kind === 'string' || kind === 'number' || kind === 'boolean') ? values : undefined
}

const textOf = (node: JsonNode): string => node.text
const percentEncode = (node: JsonNode): string => encodeURIComponent(node.text.toWellFormed())

/** A `location` is relative to the request that it answers (RFC 9110, section 10.2.2). */
function localUrl (location: string, answered: string, { inherited, basePath }: BatchContext): string | undefined {
  const base = `http://${inherited.host}${answered}`
  if (!URL.canParse(location, base)) return
  const { host, pathname, search } = new URL(location, base)
  return host === new URL(base).host ? stripBasePath(pathname + search, basePath) : undefined
}
