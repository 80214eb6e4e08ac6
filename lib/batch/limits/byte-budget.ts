import type { ByteBudget } from '../../dispatch/response/body.js'
import { responseTooLargeError, type BatchError } from '../../errors/index.js'

export interface ByteLimits {
  readonly maxCallBytes: number
  readonly maxBatchBytes: number
  readonly maxServerBytes: number
}

/** What all batches of one registration hold, beyond the part of each that is exempt. */
export interface ServerBytes {
  held: number
}

/** So that small batches never starve. */
const EXEMPT_BYTES = 1024 * 1024

/** Counts the bytes of response bodies that one batch holds, and its share of the server's. */
export class BatchBudget implements ByteBudget {
  /** All that it has ever held. */
  total = 0
  #held = 0
  #outgoing = 0
  #share = 0
  #closed = false

  constructor (private readonly limits: ByteLimits, private readonly server: ServerBytes) {}

  claim (heldByCall: number, more: number): BatchError | undefined {
    const { maxCallBytes, maxBatchBytes, maxServerBytes } = this.limits
    if (heldByCall + more > maxCallBytes) return responseTooLargeError('maxCallBytes', maxCallBytes)
    if (this.#held + more > maxBatchBytes) return responseTooLargeError('maxBatchBytes', maxBatchBytes)
    const growth = this.#shareWith(more) - this.#share
    if (growth > 0 && this.server.held + growth > maxServerBytes) {
      return responseTooLargeError('maxServerBytes', maxServerBytes)
    }
    this.total += more
    this.#held += more
    this.#updateShare()
  }

  release (bytes = this.#held): void {
    this.#held -= bytes
    this.#updateShare()
  }

  /** Encoded results that have yet to leave for the socket. Only the server's limit counts them. */
  setOutgoing (bytes: number): void {
    this.#outgoing = bytes
    this.#updateShare()
  }

  /** Gives the server its bytes back for good. */
  close (): void {
    this.#closed = true
    this.#updateShare()
  }

  #shareWith (more: number): number {
    return this.#closed ? 0 : Math.max(0, this.#held + this.#outgoing + more - EXEMPT_BYTES)
  }

  #updateShare (): void {
    const share = this.#shareWith(0)
    this.server.held += share - this.#share
    this.#share = share
  }
}
