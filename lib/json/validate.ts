import { isUtf8 } from 'node:buffer'

const QUOTE = 0x22
const PLUS = 0x2b
const COMMA = 0x2c
const MINUS = 0x2d
const DOT = 0x2e
const ZERO = 0x30
const COLON = 0x3a
const OPEN_ARRAY = 0x5b
const BACKSLASH = 0x5c
const OPEN_OBJECT = 0x7b
/** In ASCII, `]` and `}` both stand two after their opener. */
const TO_CLOSER = 2
const INVALID = -1

function byteSet (pattern: RegExp): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(pattern.test(String.fromCharCode(byte))))
}

const IS_SPACE = byteSet(/[ \t\r\n]/)
const IS_DIGIT = byteSet(/\d/)
const IS_HEX = byteSet(/[\da-f]/i)
const IS_ESCAPE = byteSet(/["\\/bfnrt]/)
const IS_PLAIN = byteSet(/[ !#-[\]-\xff]/)

/** Whether the bytes are UTF-8 that `JSON.parse` accepts. Builds nothing, and does not recurse. */
export function isJson (json: Buffer, maxDepth = Infinity): boolean {
  const closers: number[] = []
  let closer = 0
  let at = 0
  for (;;) {
    at = skipSpace(json, at)
    if (closer === OPEN_OBJECT + TO_CLOSER && (at = skipKey(json, at)) === INVALID) return false
    const first = json[at]
    if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
      if (closers.length >= maxDepth) return false
      at = skipSpace(json, at + 1)
      if (json[at] !== first + TO_CLOSER) {
        closers.push(closer)
        closer = first + TO_CLOSER
        continue
      }
      at++
    } else if ((at = skipScalar(json, at)) === INVALID) {
      return false
    }
    for (;;) {
      at = skipSpace(json, at)
      if (closer === 0) return at === json.length && isUtf8(json)
      const next = json[at++]
      if (next === COMMA) break
      if (next !== closer) return false
      closer = closers.pop() as number
    }
  }
}

function skipSpace (json: Buffer, at: number): number {
  while (at < json.length && IS_SPACE[json[at]] === 1) at++
  return at
}

function skipKey (json: Buffer, at: number): number {
  if (json[at] !== QUOTE || (at = skipString(json, at)) === INVALID) return INVALID
  at = skipSpace(json, at)
  return json[at] === COLON ? skipSpace(json, at + 1) : INVALID
}

function skipScalar (json: Buffer, at: number): number {
  switch (json[at]) {
    case QUOTE: return skipString(json, at)
    case 0x74: return skipWord(json, at, 'true')
    case 0x66: return skipWord(json, at, 'false')
    case 0x6e: return skipWord(json, at, 'null')
    default: return skipNumber(json, at)
  }
}

function skipWord (json: Buffer, at: number, word: string): number {
  for (let index = 1; index < word.length; index++) {
    if (json[at + index] !== word.charCodeAt(index)) return INVALID
  }
  return at + word.length
}

function skipString (json: Buffer, at: number): number {
  for (at++; at < json.length;) {
    const byte = json[at++]
    if (IS_PLAIN[byte] === 1) continue
    if (byte === QUOTE) return at
    if (byte !== BACKSLASH) break
    const escape = json[at++]
    if (IS_ESCAPE[escape] === 1) continue
    if (escape !== 0x75 || !(IS_HEX[json[at]] & IS_HEX[json[at + 1]] & IS_HEX[json[at + 2]] & IS_HEX[json[at + 3]])) break
  }
  return INVALID
}

function skipNumber (json: Buffer, at: number): number {
  if (json[at] === MINUS) at++
  at = json[at] === ZERO ? at + 1 : skipDigits(json, at)
  if (at !== INVALID && json[at] === DOT) at = skipDigits(json, at + 1)
  if (at !== INVALID && (json[at] | 0x20) === 0x65) {
    at = skipDigits(json, json[at + 1] === PLUS || json[at + 1] === MINUS ? at + 2 : at + 1)
  }
  return at
}

function skipDigits (json: Buffer, start: number): number {
  let at = start
  while (at < json.length && IS_DIGIT[json[at]] === 1) at++
  return at === start ? INVALID : at
}
