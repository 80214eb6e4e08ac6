/** Output in pieces. Strings stand for their UTF-8 bytes. */
export type Pieces = Array<string | Buffer>

export const NO_BYTES = Buffer.alloc(0)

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
