import { textOf, utf8, type Json } from './body.mjs'
import type { RawResult } from './call.mjs'

type WithBodyIndex = Omit<RawResult, 'body'> & { body: number }

const QUOTE = 0x22
const COLON = 0x3a
const BACKSLASH = 0x5c
/** Of the keys of a result, only "body" ends in it. */
const LETTER_Y = 0x79
/** Turns "[" and "]" into "{" and "}". */
const TO_BRACE = 0x20
const RESULT_DEPTH = 2

/**
 * Takes each result of an object or array of them. Its body, which the server writes last, stays as it is written:
 * `JSON.parse` would round large integers, and decoding it would double the work.
 */
export function readResults (json: Json, take: (result: RawResult) => void): void {
  const codeAt = (at: number): number => typeof json === 'string' ? json.charCodeAt(at) : json[at]
  const bodies: Json[] = []
  let rest = ''
  let copied = 0
  for (let at = 0, depth = 0, bodyStart = 0; at < json.length; at++) {
    let code = codeAt(at)
    if (code === QUOTE) {
      while (++at < json.length && (code = codeAt(at)) !== QUOTE) if (code === BACKSLASH) at++
    } else if (code === COLON && depth === RESULT_DEPTH && codeAt(at - 2) === LETTER_Y) {
      bodyStart = at + 1
    } else if ((code | TO_BRACE) === 0x7b) {
      depth++
    } else if ((code | TO_BRACE) === 0x7d && depth-- === RESULT_DEPTH && bodyStart) {
      rest += textOf(json.slice(copied, bodyStart)) + (bodies.push(json.slice(bodyStart, at)) - 1)
      copied = at
      bodyStart = 0
    }
  }
  const results = JSON.parse(rest + textOf(json.slice(copied))) as Record<string, WithBodyIndex>
  for (const [name, result] of Object.entries(results)) take({ name, ...result, body: bodies[result.body] ?? '' })
}

/** Takes each result as soon as its line has arrived. */
export async function readLines (body: ReadableStream<Uint8Array>, take: (result: RawResult) => void): Promise<void> {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader()
  for (let text, partial = ''; (text = (await reader.read()).value);) {
    const lines = text.split('\n')
    lines[0] = partial + lines[0]
    partial = lines.pop() as string
    readResults(utf8(`[${lines}]`), take)
  }
}
