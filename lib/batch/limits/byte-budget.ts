import type { ByteBudget } from '../../dispatch/response/body.js'
import { responseTooLargeError, type BatchError } from '../../errors/index.js'

export interface ByteLimits {
  readonly maxCallBytes: number
  readonly maxBatchBytes: number
  readonly maxServerBytes: number
}

export interface PassedLimit {
  readonly option: keyof ByteLimits
  readonly limit: number
}

/** The bytes that all batches of one registration hold, beyond the exempt part of each. */
export interface ServerBytes {
  held: number
}

/** This much of each batch is exempt from the server's limit, so that large batches cannot starve small ones. */
const EXEMPT_BYTES = 1024 * 1024

/** Counts the memory that one batch holds, and that batch's share of the server's limit. */
export class BatchBudget implements ByteBudget {
  /** The bytes of all response bodies that the batch has ever held. */
  total = 0
  #responses = 0
  /** The memory of rows, and of the values that references have read. */
  #overhead = 0
  /** The request bodies that references have built, while their calls run. */
  #requests = 0
  #outgoing = 0
  #share = 0
  #closed = false

  constructor (private readonly limits: ByteLimits, private readonly server: ServerBytes) {}

  /** Counts more of a response body, or returns the error that its call must end with. */
  claim (heldByCall: number, more: number): BatchError | undefined {
    const { maxCallBytes, maxBatchBytes, maxServerBytes } = this.limits
    if (heldByCall + more > maxCallBytes) return responseTooLargeError('maxCallBytes', maxCallBytes)
    if (this.#responses + more > maxBatchBytes) return responseTooLargeError('maxBatchBytes', maxBatchBytes)
    if (!this.#fitsServer(more)) return responseTooLargeError('maxServerBytes', maxServerBytes)
    this.total += more
    this.#responses += more
    this.#updateShare()
  }

  /** Gives back the bytes of response bodies, by default of all of them. */
  release (bytes = this.#responses): void {
    this.#responses -= bytes
    this.#updateShare()
  }

  /** Overhead is limited apart from the bodies, so that it never causes a call that has run to lose its response. */
  claimOverhead (bytes: number): PassedLimit | undefined {
    const { maxBatchBytes, maxServerBytes } = this.limits
    if (this.#overhead + bytes > Math.max(maxBatchBytes, EXEMPT_BYTES)) {
      return { option: 'maxBatchBytes', limit: maxBatchBytes }
    }
    if (!this.#fitsServer(bytes)) return { option: 'maxServerBytes', limit: maxServerBytes }
    this.#overhead += bytes
    this.#updateShare()
  }

  releaseOverhead (bytes: number): void {
    this.#overhead -= bytes
    this.#updateShare()
  }

  claimRequest (bytes: number): PassedLimit | undefined {
    if (!this.#fitsServer(bytes)) return { option: 'maxServerBytes', limit: this.limits.maxServerBytes }
    this.#requests += bytes
    this.#updateShare()
  }

  releaseRequest (bytes: number): void {
    this.#requests -= bytes
    this.#updateShare()
  }

  /** Counts encoded results that have yet to leave for the socket. Only the server's limit applies to them. */
  setOutgoing (bytes: number): void {
    this.#outgoing = bytes
    this.#updateShare()
  }

  /** Gives the server its bytes back for good. */
  close (): void {
    this.#closed = true
    this.#updateShare()
  }

  #fitsServer (more: number): boolean {
    const growth = this.#computeShare(more) - this.#share
    return growth <= 0 || this.server.held + growth <= this.limits.maxServerBytes
  }

  #computeShare (more: number): number {
    const held = this.#responses + this.#overhead + this.#requests + this.#outgoing
    return this.#closed ? 0 : Math.max(0, held + more - EXEMPT_BYTES)
  }

  #updateShare (): void {
    const share = this.#computeShare(0)
    this.server.held += share - this.#share
    this.#share = share
  }
}
