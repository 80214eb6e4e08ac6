export type JsonKind = 'object' | 'array' | 'string' | 'number' | 'boolean' | 'null'

const SPACE = 0x20
const QUOTE = 0x22
const COMMA = 0x2c
const OPEN_ARRAY = 0x5b
const BACKSLASH = 0x5c
const CLOSE_ARRAY = 0x5d
const OPEN_OBJECT = 0x7b
const CLOSE_OBJECT = 0x7d
const LAST_ASCII = 0x7f
const KIND_BY_FIRST_CHARACTER: Record<string, JsonKind | undefined> = {
  '{': 'object', '[': 'array', '"': 'string', t: 'boolean', f: 'boolean', n: 'null'
}
const KIND_BY_FIRST_BYTE =
  Array.from({ length: 128 }, (_, byte) => KIND_BY_FIRST_CHARACTER[String.fromCharCode(byte)] ?? 'number')
const ARRAY_INDEX = /^(?:0|[1-9]\d*)$/
/** A native search for the closing quote is faster than a loop only for a string that is longer than this. */
const SHORT_STRING_BYTES = 64
/** V8 stores a longer concatenation as a tree, which is slower to use than to read from the bytes. */
const MAX_LOOP_TEXT_BYTES = 12

/**
 * A value inside JSON bytes that are known to be valid. The bytes are read only as far as a caller asks.
 * `JSON.parse` would round large integers, reorder keys such as "2" and hide repeated keys.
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
    this.kind = KIND_BY_FIRST_BYTE[source[start]]
  }

  /** The value exactly as it was written. */
  get bytes (): Buffer {
    return this.source.subarray(this.start, this.end)
  }

  get byteLength (): number {
    return this.end - this.start
  }

  /** The content of a string, or any other value as it was written. */
  get text (): string {
    const quotes = this.kind === 'string' ? 1 : 0
    const plain = readShortAscii(this.source, this.start + quotes, this.end - quotes)
    if (plain !== undefined) return plain

    const written = this.source.toString('utf8', this.start, this.end)
    if (this.kind !== 'string') return written
    return written.includes('\\') ? JSON.parse(written) as string : written.slice(1, -1)
  }

  /** Whether an array or object has nothing in it. */
  get isEmpty (): boolean {
    return skipSpace(this.source, this.start + 1) === this.end - 1
  }

  /**
   * Visits the elements of an array, up to `lastIndex`, and keeps none of them. Unlike `items`, it needs no memory
   * however long the array is. In an object, it visits the keys and the values in turn.
   */
  forEachElement (visit: (element: JsonNode, index: number) => void, lastIndex = Infinity): void {
    const { source } = this
    for (let index = 0, at = skipSpace(source, this.start + 1); at < this.end - 1 && index <= lastIndex; index++) {
      const end = skipValue(source, at)
      visit(new JsonNode(source, at, end), index)
      at = skipSpace(source, skipSpace(source, end) + 1)
    }
  }

  /** Visits the members of an object in written order, repeated keys included, and keeps none of them. */
  forEachMember (visit: (key: JsonNode, value: JsonNode) => void): void {
    let key: JsonNode
    // A colon separates a key from its value just as a comma separates two elements.
    this.forEachElement((node, index) => {
      if (index % 2 === 0) key = node
      else visit(key, node)
    })
  }

  /** Lists the elements of an array, or the keys and values of an object in turn. */
  items (): JsonNode[] {
    if (this.#items === undefined) {
      const items: JsonNode[] = this.#items = []
      this.forEachElement((item) => items.push(item))
    }
    return this.#items
  }

  /** Lists the members of an object in written order, repeated keys included. */
  entries (): Array<[string, JsonNode]> {
    const items = this.items()
    const entries: Array<[string, JsonNode]> = []
    for (let index = 0; index < items.length; index += 2) entries.push([items[index].text, items[index + 1]])
    return entries
  }

  /** Returns the members of an object by key. The last value of a repeated key counts, as in `JSON.parse`. */
  members (): Map<string, JsonNode> {
    return (this.#members ??= new Map(this.entries()))
  }

  /** Takes one step of a JSON Pointer. */
  child (key: string): JsonNode | undefined {
    if (this.kind === 'object') return this.members().get(key)
    if (this.kind === 'array' && isArrayIndex(key)) return this.items()[Number(key)]
  }
}

/** RFC 6901, section 4: an index has no sign and no leading zero. */
export function isArrayIndex (step: string): boolean {
  return ARRAY_INDEX.test(step)
}

/** Keys and ids are mostly a few ASCII characters, which a loop turns into a string faster than a call into Node. */
function readShortAscii (json: Buffer, start: number, end: number): string | undefined {
  if (end - start > MAX_LOOP_TEXT_BYTES) return
  let text = ''
  for (let at = start; at < end; at++) {
    if (json[at] > LAST_ASCII || json[at] === BACKSLASH) return
    text += String.fromCharCode(json[at])
  }
  return text
}

function skipSpace (json: Buffer, at: number): number {
  while (json[at] <= SPACE) at++
  return at
}

/** Goes from the opening quote of a string to after its closing quote. */
function skipString (json: Buffer, start: number): number {
  let at = start + 1
  for (;;) {
    for (const stop = at + SHORT_STRING_BYTES; at < stop; at++) {
      if (json[at] === QUOTE) return at + 1
      if (json[at] === BACKSLASH) at++
    }
    // The loop resumes at the backslashes before the next quote, because they decide whether that quote is escaped.
    const searchedFrom = at
    at = json.indexOf(QUOTE, at)
    while (at > searchedFrom && json[at - 1] === BACKSLASH) at--
    while (json[at] === BACKSLASH) at += 2
  }
}

/** Skips a value inside an object or array, where some byte always follows it. */
function skipValue (json: Buffer, at: number): number {
  if (json[at] === QUOTE) return skipString(json, at)
  for (let depth = 0; depth > 0 || !endsValue(json[at]);) {
    const byte = json[at]
    if (isOpener(byte)) depth++
    else if (isCloser(byte)) depth--
    at = byte === QUOTE ? skipString(json, at) : at + 1
  }
  return at
}

const isOpener = (byte: number): boolean => byte === OPEN_OBJECT || byte === OPEN_ARRAY
const isCloser = (byte: number): boolean => byte === CLOSE_OBJECT || byte === CLOSE_ARRAY
const endsValue = (byte: number): boolean => byte === COMMA || byte <= SPACE || isCloser(byte)
