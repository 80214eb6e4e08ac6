export type JsonKind = 'object' | 'array' | 'string' | 'number' | 'boolean' | 'null'

const QUOTE = 0x22
const COMMA = 0x2c
const BACKSLASH = 0x5c
const SPACE = 0x20
const KINDS: Record<string, JsonKind | undefined> = {
  '{': 'object', '[': 'array', '"': 'string', t: 'boolean', f: 'boolean', n: 'null'
}
const ARRAY_INDEX = /^(?:0|[1-9]\d*)$/

/**
 * A value inside JSON bytes that are known to be valid, read only as far as it is asked for.
 * `JSON.parse` would round large integers, reorder keys such as "2" and hide repeated ones.
 */
export class JsonNode {
  readonly kind: JsonKind
  #members?: Map<string, JsonNode>
  #items?: JsonNode[]

  static fromBytes (validJson: Buffer): JsonNode {
    let end = validJson.length
    while (validJson[end - 1] <= SPACE) end--
    return new JsonNode(validJson, skipSpace(validJson, 0), end)
  }

  static fromValue (value: unknown): JsonNode {
    return JsonNode.fromBytes(Buffer.from(JSON.stringify(value)))
  }

  private constructor (readonly source: Buffer, readonly start: number, readonly end: number) {
    this.kind = KINDS[String.fromCharCode(source[start])] ?? 'number'
  }

  /** The value exactly as it was written. */
  get bytes (): Buffer {
    return this.source.subarray(this.start, this.end)
  }

  /** A string's content, or any other value as it was written. */
  get text (): string {
    const written = this.source.toString('utf8', this.start, this.end)
    if (this.kind !== 'string') return written
    return written.includes('\\') ? JSON.parse(written) as string : written.slice(1, -1)
  }

  /** An array's items, or an object's keys and values in turn. */
  items (): JsonNode[] {
    if (this.#items !== undefined) return this.#items
    const { source } = this
    const items: JsonNode[] = []
    for (let at = skipSpace(source, this.start + 1); at < this.end - 1;) {
      const end = skipValue(source, at)
      items.push(new JsonNode(source, at, end))
      at = skipSpace(source, skipSpace(source, end) + 1)
    }
    return (this.#items = items)
  }

  /** An object's members in written order, repeated keys included. */
  entries (): Array<[string, JsonNode]> {
    const items = this.items()
    const entries: Array<[string, JsonNode]> = []
    for (let index = 0; index < items.length; index += 2) entries.push([items[index].text, items[index + 1]])
    return entries
  }

  /** An object's members by key. Of a repeated key the last counts, as in `JSON.parse`. */
  members (): Map<string, JsonNode> {
    return (this.#members ??= new Map(this.entries()))
  }

  /** One step of a JSON Pointer. */
  child (key: string): JsonNode | undefined {
    if (this.kind === 'object') return this.members().get(key)
    if (this.kind === 'array' && ARRAY_INDEX.test(key)) return this.items()[Number(key)]
  }
}

function skipSpace (json: Buffer, at: number): number {
  while (json[at] <= SPACE) at++
  return at
}

function skipString (json: Buffer, at: number): number {
  for (at++; json[at] !== QUOTE; at++) {
    if (json[at] === BACKSLASH) at++
  }
  return at + 1
}

/** Skips a value inside an object or array, so something always follows it. */
function skipValue (json: Buffer, at: number): number {
  if (json[at] === QUOTE) return skipString(json, at)
  for (let depth = 0; depth > 0 || !followsValue(json[at]);) {
    const byte = json[at]
    if (opens(byte)) depth++
    else if (closes(byte)) depth--
    at = byte === QUOTE ? skipString(json, at) : at + 1
  }
  return at
}

const opens = (byte: number): boolean => byte === 0x7b || byte === 0x5b
const closes = (byte: number): boolean => byte === 0x7d || byte === 0x5d
const followsValue = (byte: number): boolean => byte === COMMA || byte <= SPACE || closes(byte)
