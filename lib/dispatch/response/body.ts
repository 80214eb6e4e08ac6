import { EMPTY_BUFFER } from '../../bytes.js'
import type { BatchError } from '../../errors/index.js'

/** The byte limits, as one response body meets them. */
export interface ByteBudget {
  /** Claims `more` bytes for a body that has `held` already, or says which limit forbids it. */
  claim: (held: number, more: number) => BatchError | undefined
  release: (bytes: number) => void
}

// A buffer costs about 100 bytes of heap whatever its length, so a body of tiny chunks could outweigh its budget.
const CHUNKS_PER_BLOCK = 256

/** A response body that is being received, within the byte limits. */
export class Body {
  size = 0
  #chunks: Buffer[] = []
  #blocks = 0

  constructor (private readonly budget: ByteBudget) {}

  /** `borrowed` bytes are copied: their writer may reuse them as soon as the write is done. */
  append (chunk: Buffer, borrowed: boolean): BatchError | undefined {
    const refusal = this.budget.claim(this.size, chunk.length)
    if (refusal !== undefined) return refusal
    this.size += chunk.length
    const chunks = this.#chunks
    if (chunks.push(borrowed ? Buffer.from(chunk) : chunk) === this.#blocks + CHUNKS_PER_BLOCK) {
      chunks.push(Buffer.concat(chunks.splice(this.#blocks++)))
    }
  }

  /** Hands the bytes over. They stay claimed. */
  take (): Buffer {
    const chunks = this.#chunks
    this.#chunks = []
    this.#blocks = 0
    return chunks.length > 1 ? Buffer.concat(chunks, this.size) : chunks[0] ?? EMPTY_BUFFER
  }

  discard (): void {
    this.budget.release(this.size)
    this.size = 0
    this.#chunks = []
    this.#blocks = 0
  }
}
