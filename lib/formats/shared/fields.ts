import { invalidCallError, quote, type BatchError } from '../../errors/index.js'
import type { JsonKind, JsonNode } from '../../json/node.js'

const BASE64 = /^[\w+/-]*={0,2}$/

/** The fields of one call in a JSON batch. Its errors name the call and the field. */
export class CallFields {
  readonly #members: Map<string, JsonNode>

  constructor (readonly name: string, call: JsonNode, known: readonly string[], ignored?: RegExp) {
    this.#members = call.members()
    for (const field of this.#members.keys()) {
      if (known.includes(field) || ignored?.test(field)) continue
      throw this.error(field, `is not a field of a call. The fields are ${known.join(', ')}`)
    }
    if (this.#members.size * 2 < call.items().length) {
      const [[repeated]] = call.entries().filter(([field, value]) => this.#members.get(field) !== value)
      throw this.error(repeated, 'is given twice. Remove one')
    }
  }

  error (field: string, problem: string): BatchError {
    return invalidCallError(this.name, field, problem)
  }

  /** Any value, `null` too. */
  raw (field: string): JsonNode | undefined {
    return this.#members.get(field)
  }

  /** Serialisers write `null` for a field that is not set, so here it counts as missing. */
  given (field: string): JsonNode | undefined {
    const value = this.#members.get(field)
    return value?.kind === 'null' ? undefined : value
  }

  optional (field: string, kind: JsonKind): JsonNode | undefined {
    const value = this.given(field)
    if (value === undefined) return
    if (value.kind !== kind) throw this.error(field, `must be a JSON ${kind}, not a JSON ${value.kind}`)
    return value
  }

  text (field: string): string | undefined {
    return this.optional(field, 'string')?.text
  }

  /** Text that names something, and so is not empty. */
  label (field: string): string | undefined {
    const text = this.text(field)
    if (text === '') throw this.error(field, 'is empty. Give it a name, or leave it out')
    return text
  }

  requiredText (field: string): string {
    const text = this.text(field)
    if (text === undefined) throw this.error(field, 'is missing. Add it, as a string')
    return text
  }

  textList (field: string): string[] | undefined {
    return this.optional(field, 'array')?.items().map((item) => {
      if (item.kind !== 'string') throw this.error(field, 'must be an array of strings')
      return item.text
    })
  }

  textEntries (field: string): Array<[string, string]> {
    return (this.optional(field, 'object')?.entries() ?? []).map(([key, value]) => {
      if (value.kind !== 'string' && value.kind !== 'number') {
        throw this.error(field, `must give ${quote(key)} a string`)
      }
      return [key, value.text]
    })
  }

  /** An object, or a list of `"Name: value"` or of `{ name, value }`. PHP writes an empty object as an empty list. */
  vendorHeaders (): Map<string, string> {
    const given = this.raw('headers')
    return toHeaderMap(
      given?.kind === 'array' ? given.items().map((item) => this.#header(item)) : this.textEntries('headers')
    )
  }

  #header (item: JsonNode): [string, string] {
    const colon = item.kind === 'string' ? item.text.indexOf(':') : -1
    if (colon !== -1) return [item.text.slice(0, colon).trim(), item.text.slice(colon + 1).trim()]
    const [name, value] = [item.child('name'), item.child('value')]
    if (name?.kind === 'string' && (value?.kind === 'string' || value?.kind === 'number')) {
      return [name.text, value.text]
    }
    throw this.error('headers', `has the line ${quote(item.text)}. Write it as "Name: value"`)
  }

  /** Either alphabet, padded or not. `Buffer.from` alone would skip what it cannot read. */
  base64 (field: string): Buffer {
    const text = this.requiredText(field).replace(/[\r\n]/g, '')
    if (!BASE64.test(text) || text.replace(/=+$/, '').length % 4 === 1) {
      throw this.error(field, 'is not valid base64. Encode the bytes again')
    }
    return Buffer.from(text, 'base64')
  }
}

/** By lower-case name, with repeated headers joined (RFC 9110, section 5.3). */
export function toHeaderMap (entries: Iterable<readonly [string, string]>): Map<string, string> {
  const headers = new Map<string, string>()
  for (const [given, value] of entries) {
    const name = given.toLowerCase()
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value)
  }
  return headers
}

/** Clients label a call without a body as JSON too, and Fastify would refuse that as an empty one. */
export function settleBodyHeaders (headers: Map<string, unknown>, body: unknown): void {
  if (body === undefined) headers.delete('content-type')
  // The core writes the true one.
  headers.delete('content-length')
}
