import { EMPTY_BUFFER } from '../../bytes.js'
import type { BatchError } from '../../errors/index.js'

/** The byte limits of a batch, as far as a response body needs to know them. */
export interface ByteBudget {
  /** Claims `more` bytes for a body that already has `held`. Returns an error if that would pass a limit. */
  claim: (held: number, more: number) => BatchError | undefined
  release: (bytes: number) => void
}

/**
 * A buffer costs about 100 bytes of heap whatever its length, so a body of tiny chunks could take far more memory than
 * it has claimed. Each run of this many chunks is therefore merged into one block.
 */
const CHUNKS_PER_BLOCK = 256

/** Accumulates the body of a response, and claims every byte from the budget before it keeps it. */
export class BodyBuffer {
  size = 0
  /** The merged blocks, followed by the chunks that have arrived since the last merge. */
  #chunks: Buffer[] = []
  #blockCount = 0

  constructor (private readonly budget: ByteBudget) {}

  /** Returns an error, and keeps nothing, if the chunk would pass a limit. */
  append (chunk: Buffer, mustCopy: boolean): BatchError | undefined {
    const error = this.budget.claim(this.size, chunk.length)
    if (error !== undefined) return error
    this.size += chunk.length
    this.#chunks.push(mustCopy ? Buffer.from(chunk) : chunk)
    if (this.#chunks.length - this.#blockCount === CHUNKS_PER_BLOCK) {
      const block = Buffer.concat(this.#chunks.splice(this.#blockCount))
      this.#blockCount = this.#chunks.push(block)
    }
  }

  /** Returns the body and lets go of it. Its bytes stay claimed, because the caller holds them from here on. */
  take (): Buffer {
    const chunks = this.#chunks
    this.#chunks = []
    this.#blockCount = 0
    return chunks.length > 1 ? Buffer.concat(chunks, this.size) : chunks[0] ?? EMPTY_BUFFER
  }

  /** Drops the body, and gives its bytes back to the budget. */
  discard (): void {
    this.budget.release(this.size)
    this.size = 0
    this.#chunks = []
    this.#blockCount = 0
  }
}
