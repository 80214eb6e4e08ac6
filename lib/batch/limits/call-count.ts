/** Rows and copies cost far less than calls, so a batch may have this many of them for each call that it may run. */
export const ROWS_PER_CALL = 10

/**
 * Holds a running batch to `maxCalls`. It counts the calls that run, and apart from those the rows of fan-outs and the
 * copies of identical GETs. Each top-level call counts from the start, until it turns out to send no request.
 */
export class CallCount {
  #rows = 0

  constructor (private calls: number, readonly maxCalls: number, private readonly parent?: CallCount) {}

  get maxRows (): number {
    return ROWS_PER_CALL * this.maxCalls
  }

  /** Returns the limit that so many more calls and rows would pass, if they would pass one. */
  findPassedLimit (calls: number, rows: number): 'calls' | 'rows' | undefined {
    if (this.parent !== undefined) return this.parent.findPassedLimit(calls, rows)
    if (this.calls + calls > this.maxCalls) return 'calls'
    if (this.#rows + rows > this.maxRows) return 'rows'
  }

  /** Negative numbers give back what was counted before. */
  add (calls: number, rows: number): void {
    this.calls += calls
    this.#rows += rows
    this.parent?.add(calls, rows)
  }

  /** Returns a count that adds to this one and can be undone, for a group that may be retried. */
  fork (): CallCount {
    return new CallCount(0, this.maxCalls, this)
  }

  undo (): void {
    this.add(-this.calls, -this.#rows)
  }
}
