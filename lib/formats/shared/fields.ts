// Reads the fields of a call in a JSON batch. Serialisers differ in how they write an unset field (`null`, `""`, `[]`
// or `{}`) and a numeric name, so the readers accept each spelling whose meaning is clear.

import { invalidCallError, quote, type BatchError } from '../../errors/index.js'
import type { JsonKind, JsonNode } from '../../json/node.js'
import { decodeBase64 } from './base64.js'
import { toHeaderMap } from './call-headers.js'

type HeaderEntry = [name: string, value: string]

/** The fields of one call. Every error names the call and the field. */
export class CallFields {
  readonly #members: Map<string, JsonNode>

  /** Refuses a field that is given twice, and one that is neither `known` nor matched by `ignored`. */
  constructor (readonly name: string, call: JsonNode, known: readonly string[], ignored?: RegExp) {
    this.#members = call.members()
    for (const field of this.#members.keys()) {
      if (known.includes(field) || ignored?.test(field)) continue
      throw this.error(field, `is not a field of a call. The fields are ${known.join(', ')}`)
    }
    const repeated = findRepeatedKey(call)
    if (repeated !== undefined) throw this.error(repeated, 'is given twice. Remove one')
  }

  error (field: string, problem: string): BatchError {
    return invalidCallError(this.name, field, problem)
  }

  /** Returns the field's value, even if that is `null`. */
  raw (field: string): JsonNode | undefined {
    return this.#members.get(field)
  }

  /** Returns the field's value, and treats `null` as missing. */
  given (field: string): JsonNode | undefined {
    const value = this.#members.get(field)
    return value?.kind === 'null' ? undefined : value
  }

  /** Returns the field's value, and treats `null`, `""`, `[]` and `{}` as missing. */
  nonEmpty (field: string): JsonNode | undefined {
    const value = this.#members.get(field)
    return value === undefined || isEmptyValue(value) ? undefined : value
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

  requiredText (field: string): string {
    return this.#requiredString(field).text
  }

  /** Reads a string, or a number as it was written. */
  textOrNumber (field: string): string | undefined {
    const value = this.given(field)
    return value?.kind === 'number' ? value.text : this.text(field)
  }

  /** Reads a name that must not be empty. It may be a number. */
  label (field: string): string | undefined {
    const text = this.textOrNumber(field)
    if (text === '') throw this.error(field, 'is empty. Give it a name, or leave it out')
    return text
  }

  /** Reads a list of names, which may be numbers. A single name counts as a list of one. */
  textList (field: string): string[] | undefined {
    const value = this.nonEmpty(field)
    if (value === undefined) return
    const items = value.kind === 'array' ? value.items() : [value]
    if (!items.every(isStringOrNumber)) throw this.error(field, 'must be an array of strings')
    return items.map((item) => item.text)
  }

  /** Reads an object whose values are strings or numbers. */
  textEntries (field: string): Array<[string, string]> {
    return this.#entries(field).map(([key, value]) => {
      if (!isStringOrNumber(value)) throw this.error(field, `must give ${quote(key)} a string`)
      return [key, value.text]
    })
  }

  /** Reads `headers` as an object, and returns them by lower-case name. */
  headers (): Map<string, string> {
    return toHeaderMap(this.#entries('headers').flatMap(([name, value]) => this.#readHeaderValues(name, value)))
  }

  /** Like `headers()`, but also takes a list of `"Name: value"` or of `{ name, value }`, as vendors' clients write. */
  vendorHeaders (): Map<string, string> {
    const list = this.raw('headers')
    if (list?.kind !== 'array') return this.headers()
    return toHeaderMap(list.items().flatMap((item) => this.#readHeaderItem(item)))
  }

  base64 (field: string, advice = 'Encode the bytes again'): Buffer {
    const bytes = decodeBase64(this.#requiredString(field))
    if (bytes === undefined) throw this.error(field, `is not valid base64. ${advice}`)
    return bytes
  }

  #requiredString (field: string): JsonNode {
    const value = this.optional(field, 'string')
    if (value === undefined) throw this.error(field, 'is missing. Add it, as a string')
    return value
  }

  #entries (field: string): Array<[string, JsonNode]> {
    return this.nonEmpty(field) === undefined ? [] : (this.optional(field, 'object') as JsonNode).entries()
  }

  /** `null` leaves the header unset. A list, as Go's `http.Header` has for every name, repeats the header. */
  #readHeaderValues (name: string, value: JsonNode): HeaderEntry[] {
    const values = value.kind === 'array' ? value.items() : [value]
    return values.filter(({ kind }) => kind !== 'null').map(({ kind, text }) => {
      if (kind === 'object' || kind === 'array') throw this.error('headers', `must give ${quote(name)} a string`)
      return [name, text]
    })
  }

  #readHeaderItem (item: JsonNode): HeaderEntry[] {
    if (isEmptyValue(item)) return []
    const { text } = item
    const colon = item.kind === 'string' ? text.indexOf(':') : -1
    if (colon !== -1) return [[text.slice(0, colon).trim(), text.slice(colon + 1).trim()]]

    const name = item.child('name')
    const value = item.child('value')
    if (name?.kind === 'string' && value !== undefined && item.entries().length === 2) {
      return this.#readHeaderValues(name.text, value)
    }
    throw this.error('headers', `has the line ${quote(text)}. Write it as "Name: value"`)
  }
}

export function isStringOrNumber ({ kind }: JsonNode): boolean {
  return kind === 'string' || kind === 'number'
}

/** Whether the value is `null`, `""`, `[]` or `{}`. */
export function isEmptyValue (value: JsonNode): boolean {
  if (value.kind === 'string') return value.byteLength === '""'.length
  if (value.kind === 'array' || value.kind === 'object') return value.isEmpty
  return value.kind === 'null'
}

/** Finds a key that an object has twice. `JSON.parse` would drop the first of the two values without a word. */
export function findRepeatedKey (object: JsonNode): string | undefined {
  const members = object.members()
  // `items()` lists the keys and the values. Counting them spares nearly every object the search.
  if (members.size * 2 === object.items().length) return
  return object.entries().filter(([key, value]) => members.get(key)?.start !== value.start)[0][0]
}
