import type { JsonNode } from './node.js'

/** A loop copies fewer bytes than this faster than a call into Node does. */
const SHORT_COPY_BYTES = 64

/** Builds JSON from values that are copied byte for byte, and the punctuation between them. */
export class JsonWriter {
  #bytes = Buffer.allocUnsafe(1024)
  #length = 0

  get length (): number {
    return this.#length
  }

  writeNode ({ source, start, end }: JsonNode): void {
    const target = this.#makeRoom(end - start)
    if (end - start > SHORT_COPY_BYTES) this.#length += source.copy(target, this.#length, start, end)
    else for (let at = start; at < end; at++) target[this.#length++] = source[at]
  }

  /** Writes punctuation or a literal, which must be ASCII. */
  writeAscii (text: string): void {
    const target = this.#makeRoom(text.length)
    for (let at = 0; at < text.length; at++) target[this.#length++] = text.charCodeAt(at)
  }

  /** Returns a copy, so that the result does not keep the unused room alive. */
  toBuffer (): Buffer {
    return Buffer.from(this.#bytes.subarray(0, this.#length))
  }

  #makeRoom (more: number): Buffer {
    if (this.#length + more > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#length + more, 2 * this.#bytes.length))
      this.#bytes.copy(larger, 0, 0, this.#length)
      this.#bytes = larger
    }
    return this.#bytes
  }
}
