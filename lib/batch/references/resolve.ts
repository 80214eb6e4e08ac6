import { JsonNode } from '../../json/node.js'
import type { CallRecord, SentRequest } from '../call-record.js'
import type { BatchContext } from '../context.js'
import { stripBasePath, stripQuery } from '../url.js'
import type { Position } from './reader.js'
import { COLLECT, type Reference } from './template.js'
import { getKind, unusableValueError, type Value } from './values.js'
import { writeJson } from './write-json.js'

/** What a reference reads: the response of a call with its record, or the item of a fan-out. */
export interface Source {
  readonly value: Value
  readonly record?: CallRecord
}

/** About what V8 needs for a string and its entry in a map, apart from the characters. */
const STRING_BYTES = 48

/** Returns the value of a reference, written as its place needs it. It throws if there is no usable value. */
export function resolveReference (reference: Reference, source: Source, context: BatchContext): string | Buffer {
  const { as, escape } = reference
  let written = as === 'entity' || as === 'location'
    ? writeEntityUrl(reference, source, context)
    : writeValue(reference, source.value, context)
  if (escape !== undefined) {
    context.work.encode(written.length)
    written = escape(String(written))
  }
  context.reader.hold(STRING_BYTES + (typeof written === 'string' ? written.length : 0))
  return written
}

function writeValue (reference: Reference, source: Value, context: BatchContext): string | Buffer {
  const found = context.reader.follow(reference, source)
  if (found === undefined) throw unusableValueError(reference, 'does not exist')
  const { as, parameter } = reference
  if (as === 'json' || (as === 'content' && getKind(found.value) !== 'string')) {
    return writeJson(reference, found, context)
  }

  const texts = listTexts(reference, found, context)
  if (parameter !== undefined) {
    context.work.copy(texts.length * parameter.length)
    return texts.map((text) => `${parameter}=${text}`).join('&')
  }
  const joined = texts.join(',')
  // `/users/{id}/orders` must not become `/users//orders`.
  if (joined === '' && as === 'path') throw unusableValueError(reference, 'is empty, which would change the route')
  return joined
}

/** Lists the scalars that a reference finds, as text for a URL, header or form. */
function listTexts (reference: Reference, found: Position, { reader, work, bodyLimit }: BatchContext): string[] {
  const { path, as, parameter } = reference
  const isCollecting = path[found.step] === COLLECT
  const texts: string[] = []
  let matches = 0
  let length = 0

  function visitFound (position: Position | undefined): void {
    if (position === undefined) return
    const { value, step } = position
    if (step < path.length) {
      reader.forEachChild(value, (child) => visitFound(reader.follow(reference, child, step + 1)))
    } else {
      matches++
      if (getKind(value) !== 'array') addScalar(value, isCollecting)
      else reader.forEachChild(value, (element) => addScalar(element, isCollecting || parameter !== undefined))
    }
  }

  function addScalar (value: Value, mayBeNull: boolean): void {
    if (mayBeNull && getKind(value) === 'null') return
    if (!(value instanceof JsonNode) || !['string', 'number', 'boolean'].includes(value.kind)) {
      throw unusableValueError(reference, 'is not a string, number or boolean, or an array of them')
    }
    work.encode(value.byteLength)
    const text = as === 'path' || as === 'query' ? encodeURIComponent(value.text.toWellFormed()) : value.text
    length += text.length + 1
    if (length - 1 > bodyLimit) throw unusableValueError(reference, `is larger than ${bodyLimit} bytes`)
    texts.push(text)
  }

  visitFound(found)
  if (matches === 0 && !isCollecting) throw unusableValueError(reference, 'does not exist')
  return texts
}

/** A POST creates something new and must say where. Any other request is about what its own URL names. */
function writeEntityUrl (reference: Reference, { value, record }: Source, context: BatchContext): string {
  const { call, sent } = record as CallRecord & { sent: SentRequest }
  const namesItself = call.spec.method.toUpperCase() !== 'POST' && context.reader.follow(reference, value) === undefined
  const location = namesItself ? stripQuery(sent.url) : String(writeValue(reference, value, context))
  if (reference.as === 'entity') return location

  const url = toCallUrl(location, sent.url, context)
  if (url === undefined) throw unusableValueError(reference, 'is outside this API')
  return url
}

/** A `location` is relative to the request that it answers (RFC 9110, section 10.2.2). */
function toCallUrl (location: string, requestUrl: string, { inherited, basePath }: BatchContext): string | undefined {
  const base = `http://${inherited.host}${requestUrl}`
  if (!URL.canParse(location, base)) return
  const { host, pathname, search } = new URL(location, base)
  return host === new URL(base).host ? stripBasePath(pathname + search, basePath) : undefined
}
