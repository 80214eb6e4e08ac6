// Costs are in the time that it takes to copy a byte.
const NODE_COST = 128
const TEXT_COST = 8
/** Enough for each of 100 calls to copy all that the batch has, or for one visit to a node for each of its bytes. */
const ALLOWED_PER_BYTE = 128
const ALLOWED_ANYWAY = 16 * 1024 * 1024

/**
 * Keeps the work that references cause linear in the bytes that a batch has received and held. A short reference can
 * walk or copy a whole body, and a batch can hold thousands of them. Each method throws once the allowance is spent.
 */
export class WorkMeter {
  #spent = 0

  constructor (private readonly received: number, private readonly held: { readonly total: number }) {}

  visit (nodes: number): void {
    this.copy(nodes * NODE_COST)
  }

  encode (characters: number): void {
    this.copy(characters * TEXT_COST)
  }

  copy (bytes: number): void {
    this.#spent += bytes
    if (this.#spent > ALLOWED_ANYWAY + ALLOWED_PER_BYTE * (this.received + this.held.total)) {
      throw new Error('The batch reads or copies the same values too often. Split it, or refer to less')
    }
  }
}
