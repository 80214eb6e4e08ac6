// Reads the results in a batch's response, and leaves each body exactly as it was written. `JSON.parse` on the whole
// response would round large integers, and would parse every body only for it to be serialised again.

import type { RawResult } from './call.mjs'
import { decodeUtf8, encodeUtf8, type RawJson } from './text.mjs'

/** A response that is not the plugin's may lack any member. */
export type NamedResult = Partial<RawResult> & { name?: string }

const SPACE = 0x20
const QUOTE = 0x22
const COMMA = 0x2c
const COLON = 0x3a
const OPEN_BRACKET = 0x5b
const BACKSLASH = 0x5c
const CLOSE_BRACKET = 0x5d
const OPEN_BRACE = 0x7b
const CLOSE_BRACE = 0x7d

/** Reads a JSON object of results by name. Throws if the JSON is anything else. */
export function readResults (json: RawJson): NamedResult[] {
  const scanner = new JsonScanner(json)
  const results: NamedResult[] = []
  scanner.forEachMember((name) => results.push({ ...readResult(scanner), name }))
  return results
}

/** Reads an NDJSON response, and passes on each result as soon as its line has arrived. */
export async function readResultLines (
  body: ReadableStream<Uint8Array>,
  onResult: (result: NamedResult) => void
): Promise<void> {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader()
  let unfinishedLine = ''
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = chunk.value.split('\n')
    lines[0] = unfinishedLine + lines[0]
    unfinishedLine = lines.pop() as string
    for (const line of lines) onResult(readResult(new JsonScanner(encodeUtf8(line))))
  }
}

function readResult (scanner: JsonScanner): NamedResult {
  const result: Record<string, unknown> = { body: '' }
  scanner.forEachMember((key) => {
    const value = scanner.readRawValue()
    result[key] = key === 'body' ? value : JSON.parse(decodeUtf8(value))
  })
  return result
}

/** Finds where the values in JSON start and end, without parsing them. */
class JsonScanner {
  #position = 0

  constructor (private readonly json: RawJson) {}

  /** Walks the object that comes next. `readValue` is called at each member's value, and must consume it. */
  forEachMember (readValue: (key: string) => void): void {
    this.#expect(OPEN_BRACE)
    do {
      const key = JSON.parse(decodeUtf8(this.readRawValue())) as string
      this.#expect(COLON)
      readValue(key)
    } while (this.#skipIfNext(COMMA))
    this.#expect(CLOSE_BRACE)
  }

  /** Returns the key or value that comes next, with the white space around it, which may be part of a body. */
  readRawValue (): RawJson {
    const start = this.#position
    this.#position = findValueEnd(this.json, start)
    return this.json.slice(start, this.#position)
  }

  #skipIfNext (code: number): boolean {
    while (codeAt(this.json, this.#position) <= SPACE) this.#position++
    if (codeAt(this.json, this.#position) !== code) return false
    this.#position++
    return true
  }

  #expect (code: number): void {
    if (!this.#skipIfNext(code)) throw new SyntaxError(`Expected "${String.fromCharCode(code)}" at ${this.#position}`)
  }
}

function codeAt (json: RawJson, position: number): number {
  return typeof json === 'string' ? json.charCodeAt(position) : json[position]
}

/** Returns the position of the comma, colon or closing brace that follows a value, or else the end of the JSON. */
function findValueEnd (json: RawJson, start: number): number {
  let depth = 0
  for (let position = start; position < json.length; position++) {
    const code = codeAt(json, position)
    if (code === QUOTE) position = findStringEnd(json, position)
    else if (code === OPEN_BRACE || code === OPEN_BRACKET) depth++
    else if (depth === 0 && (code === COMMA || code === COLON || code === CLOSE_BRACE)) return position
    else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) depth--
  }
  return json.length
}

/** Returns the position of the quote that closes the string which opens at `start`, or else the end of the JSON. */
function findStringEnd (json: RawJson, start: number): number {
  for (let position = start + 1; position < json.length; position++) {
    const code = codeAt(json, position)
    if (code === QUOTE) return position
    if (code === BACKSLASH) position++
  }
  return json.length
}
