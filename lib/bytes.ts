/** Bytes that are to be written as base64. They never become one long string. */
export class Base64 {
  constructor (readonly bytes: Buffer, readonly alphabet: 'base64' | 'base64url' = 'base64') {}

  get length (): number {
    const { length } = this.bytes
    return this.alphabet === 'base64' ? 4 * Math.ceil(length / 3) : Math.ceil(4 * length / 3)
  }

  writeTo (target: Buffer, start: number): void {
    for (let from = 0, at = start; from < this.bytes.length; from += BASE64_SLICE) {
      at += target.write(this.bytes.toString(this.alphabet, from, from + BASE64_SLICE), at, 'latin1')
    }
  }
}

/** A multiple of three, and small enough for its text to be made in the young heap and copied from the CPU's cache. */
const BASE64_SLICE = 48 * 1024

/** Output in pieces. Strings stand for their UTF-8 bytes. */
export type Pieces = Array<string | Buffer | Base64>

export type Chunk = string | Uint8Array

export const EMPTY_BUFFER = Buffer.alloc(0)

/** Shares the memory of a chunk that is bytes already. */
export function toBuffer (chunk: Chunk, encoding: BufferEncoding | undefined): Buffer {
  if (typeof chunk !== 'string') return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
  // ASCII is the same in Latin-1, which is a plain copy and several times faster to write than UTF-8.
  const isAscii = (encoding ?? 'utf8') === 'utf8' && Buffer.byteLength(chunk) === chunk.length
  return Buffer.from(chunk, isAscii ? 'latin1' : encoding)
}

export function totalByteLength (pieces: Pieces): number {
  let length = 0
  for (const piece of pieces) length += typeof piece === 'string' ? Buffer.byteLength(piece) : piece.length
  return length
}

/** Like `Buffer.concat`, but strings are written in place instead of becoming buffers first. */
export function joinBytes (pieces: Pieces): Buffer {
  const joined = Buffer.allocUnsafe(totalByteLength(pieces))
  let at = 0
  for (const piece of pieces) {
    if (typeof piece === 'string') {
      at += joined.write(piece, at)
    } else {
      if (piece instanceof Base64) piece.writeTo(joined, at)
      else joined.set(piece, at)
      at += piece.length
    }
  }
  return joined
}
