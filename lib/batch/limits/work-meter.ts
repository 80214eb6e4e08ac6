// The unit of cost is the time that it takes to copy one byte.
const SCAN_COST = 2
const ENCODE_COST = 8
const VISIT_COST = 128
/** This is enough for each of 100 calls to copy all that the batch has, or for one visit to a value for each byte. */
const ALLOWANCE_PER_BYTE = 128
const BASE_ALLOWANCE = 16 * 1024 * 1024
/** A call in a row costs a few visits even if its item and its response are tiny, so it counts as this many bytes. */
const CREDITED_BYTES_PER_ROW_CALL = 4

/**
 * Keeps the work of references, conditions and selection linear in the bytes that a batch has received and held. A
 * short pointer can walk or copy a whole body, and a batch can hold thousands of them. Each method that charges for
 * work throws once the allowance is spent.
 */
export class WorkMeter {
  #spent = 0

  constructor (private received: number, private readonly held: { readonly total: number }) {}

  allowForRowCalls (calls: number): void {
    this.received += calls * CREDITED_BYTES_PER_ROW_CALL
  }

  visit (values: number): void {
    this.copy(values * VISIT_COST)
  }

  encode (characters: number): void {
    this.copy(characters * ENCODE_COST)
  }

  scan (bytes: number): void {
    this.copy(bytes * SCAN_COST)
  }

  copy (bytes: number): void {
    if (this.#spent + bytes > BASE_ALLOWANCE + ALLOWANCE_PER_BYTE * (this.received + this.held.total)) {
      throw new Error('The batch reads or copies the same values too often. Split it, or refer to less')
    }
    this.#spent += bytes
  }
}
