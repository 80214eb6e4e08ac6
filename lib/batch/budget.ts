import type { ByteBudget } from '../dispatch/read/body.js'
import { responseTooLarge, type BatchError } from '../errors.js'

export interface ByteLimits {
  readonly maxCallBytes: number
  readonly maxBatchBytes: number
}

/** Counts the bytes of response bodies that one batch holds. */
export class BatchBudget implements ByteBudget {
  #held = 0

  constructor (private readonly limits: ByteLimits) {}

  claim (heldByCall: number, more: number): BatchError | undefined {
    const { maxCallBytes, maxBatchBytes } = this.limits
    if (heldByCall + more > maxCallBytes) return responseTooLarge('maxCallBytes', maxCallBytes)
    if (this.#held + more > maxBatchBytes) return responseTooLarge('maxBatchBytes', maxBatchBytes)
    this.#held += more
  }

  release (bytes: number): void {
    this.#held -= bytes
  }
}
