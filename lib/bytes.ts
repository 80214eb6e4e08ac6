/** Output in pieces. Strings stand for their UTF-8 bytes. */
export type Pieces = Array<string | Buffer>

export type Chunk = string | Uint8Array

export const NO_BYTES = Buffer.alloc(0)

/** Shares the memory of a chunk that is bytes already. */
export function bytesOf (chunk: Chunk, encoding: BufferEncoding | undefined): Buffer {
  if (typeof chunk !== 'string') return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
  // ASCII is the same in Latin-1, which is a plain copy and several times faster to write than UTF-8.
  const isAscii = (encoding ?? 'utf8') === 'utf8' && Buffer.byteLength(chunk) === chunk.length
  return Buffer.from(chunk, isAscii ? 'latin1' : encoding)
}

export function byteLengthOf (pieces: Pieces): number {
  let length = 0
  for (const piece of pieces) length += typeof piece === 'string' ? Buffer.byteLength(piece) : piece.length
  return length
}

/** Like `Buffer.concat`, but strings are written in place instead of becoming buffers first. */
export function joinBytes (pieces: Pieces): Buffer {
  const joined = Buffer.allocUnsafe(byteLengthOf(pieces))
  let at = 0
  for (const piece of pieces) {
    if (typeof piece === 'string') {
      at += joined.write(piece, at)
    } else {
      joined.set(piece, at)
      at += piece.length
    }
  }
  return joined
}
