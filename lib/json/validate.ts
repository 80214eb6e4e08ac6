import { isUtf8 } from 'node:buffer'

const SPACE = 0x20
const QUOTE = 0x22
const PLUS = 0x2b
const COMMA = 0x2c
const MINUS = 0x2d
const DOT = 0x2e
const ZERO = 0x30
const NINE = 0x39
const COLON = 0x3a
const OPEN_ARRAY = 0x5b
const BACKSLASH = 0x5c
const OPEN_OBJECT = 0x7b
const CLOSE_OBJECT = 0x7d
/** In ASCII, `]` and `}` both stand two after their opener. */
const TO_CLOSER = 2
const TOP_LEVEL = 0
const INVALID = -1

/** Builds a table that has a 1 for each byte that the pattern matches. */
const createByteSet = (pattern: RegExp): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(pattern.test(String.fromCharCode(byte))))
const toWord = (letters: string): number => Buffer.from(letters).readInt32LE()

const IS_SPACE = createByteSet(/[ \t\r\n]/)
const IS_HEX = createByteSet(/[\da-f]/i)
const IS_ESCAPE = createByteSet(/["\\/bfnrt]/)
const TRUE = toWord('true')
const NULL = toWord('null')
const START_OF_FALSE = toWord('fals')

/**
 * Says whether the bytes are UTF-8 that `JSON.parse` accepts, without building any value.
 * The function is one flat loop, because a batch of large bodies spends most of its time here.
 */
export function isJson (json: Buffer, maxDepth = Infinity): boolean {
  const words = new DataView(json.buffer, json.byteOffset, json.length)
  const outerClosers: number[] = []
  let closer = TOP_LEVEL
  let wantsKey = false
  let at = 0

  while (at < json.length) {
    const first = json[at++]
    if (first === QUOTE) {
      at = skipString(json, words, at)
      if (at === INVALID) return false
      if (wantsKey) {
        if (json[at] !== COLON && json[at = skipSpace(json, at)] !== COLON) return false
        at++
        wantsKey = false
        continue
      }
    } else if (first <= SPACE && IS_SPACE[first] === 1) {
      continue
    } else if (wantsKey) {
      return false
    } else if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
      if (outerClosers.length >= maxDepth) return false
      at = skipSpace(json, at)
      if (json[at] !== first + TO_CLOSER) {
        outerClosers.push(closer)
        closer = first + TO_CLOSER
        wantsKey = first === OPEN_OBJECT
        continue
      }
      at++
    } else {
      at = first > NINE ? skipLiteral(json, words, at - 1) : skipNumber(json, at - 1)
      if (at === INVALID) return false
    }

    // A value has ended. This loop closes the arrays and objects that end with it, up to the next comma.
    for (;;) {
      if (closer === TOP_LEVEL) return skipSpace(json, at) === json.length && isUtf8(json)
      const next = json[at++]
      if (next === COMMA) break
      if (next === closer) closer = outerClosers.pop() as number
      else if (IS_SPACE[next] !== 1) return false
    }
    wantsKey = closer === CLOSE_OBJECT
  }
  return false
}

function skipSpace (json: Buffer, at: number): number {
  while (at < json.length && IS_SPACE[json[at]] === 1) at++
  return at
}

/** Goes from after the opening quote of a string to after its closing quote. */
function skipString (json: Buffer, words: DataView, at: number): number {
  const lastWord = json.length - 4
  while (at < json.length) {
    for (; at <= lastWord; at += 4) {
      // This tests four bytes at once. In `flags`, the top bit of a byte is set if that byte is a backslash, a control
      // character or a quote, which the XOR moves next to the control characters. Only the lowest flag is exact.
      const word = words.getInt32(at, true)
      const flags = (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080
      if (flags !== 0) {
        at += (31 - Math.clz32(flags & -flags)) >> 3
        break
      }
    }
    const byte = json[at++]
    if (byte === QUOTE) return at
    if (byte === BACKSLASH ? !isEscape(json, at++) : !(byte >= SPACE)) break
  }
  return INVALID
}

function isEscape (json: Buffer, at: number): boolean {
  if (json[at] !== 0x75 /* u */) return IS_ESCAPE[json[at]] === 1
  return (IS_HEX[json[at + 1]] & IS_HEX[json[at + 2]] & IS_HEX[json[at + 3]] & IS_HEX[json[at + 4]]) === 1
}

function skipLiteral (json: Buffer, words: DataView, at: number): number {
  const word = at + 4 <= json.length ? words.getInt32(at, true) : 0
  if (word === TRUE || word === NULL) return at + 4
  return word === START_OF_FALSE && json[at + 4] === 0x65 /* e */ ? at + 5 : INVALID
}

function skipNumber (json: Buffer, at: number): number {
  if (json[at] === MINUS) at++
  at = json[at] === ZERO ? at + 1 : skipDigits(json, at)
  if (at !== INVALID && json[at] === DOT) at = skipDigits(json, at + 1)
  if (at !== INVALID && (json[at] | 0x20) === 0x65 /* e or E */) {
    at = skipDigits(json, json[at + 1] === PLUS || json[at + 1] === MINUS ? at + 2 : at + 1)
  }
  return at
}

function skipDigits (json: Buffer, start: number): number {
  let at = start
  while (json[at] >= ZERO && json[at] <= NINE) at++
  return at === start ? INVALID : at
}
