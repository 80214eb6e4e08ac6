/** Holds bytes that are to be written as base64. They are encoded in slices, and never become one long string. */
export class Base64 {
  constructor (readonly bytes: Buffer, readonly alphabet: 'base64' | 'base64url' = 'base64') {}

  get length (): number {
    const { length } = this.bytes
    return this.alphabet === 'base64' ? 4 * Math.ceil(length / 3) : Math.ceil(4 * length / 3)
  }

  writeTo (target: Buffer, start: number): void {
    let offset = start
    for (let from = 0; from < this.bytes.length; from += BASE64_SLICE_BYTES) {
      offset += target.write(this.bytes.toString(this.alphabet, from, from + BASE64_SLICE_BYTES), offset, 'latin1')
    }
  }
}

/** The size is a multiple of three, so no slice is padded. Its text fits in V8's young heap and the CPU's cache. */
const BASE64_SLICE_BYTES = 48 * 1024

/** Output that has not been joined yet. A string stands for its UTF-8 bytes. */
export type Pieces = Array<string | Buffer | Base64>

export type Chunk = string | Uint8Array

export const EMPTY_BUFFER = Buffer.alloc(0)

/** Encodes a string. A chunk that is bytes already is not copied. */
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

/** Works like `Buffer.concat`, but strings are written in place instead of becoming buffers first. */
export function joinBytes (pieces: Pieces): Buffer {
  const joined = Buffer.allocUnsafe(totalByteLength(pieces))
  let offset = 0
  for (const piece of pieces) {
    if (typeof piece === 'string') {
      offset += joined.write(piece, offset)
    } else {
      if (piece instanceof Base64) piece.writeTo(joined, offset)
      else joined.set(piece, offset)
      offset += piece.length
    }
  }
  return joined
}
