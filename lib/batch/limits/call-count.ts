import { tooManyItemsError, type BatchError } from '../../errors/index.js'

/** Holds a running batch to `maxCalls`. A fan-out counts as its items, and as one call until it has any. */
export class CallCount {
  constructor (private count: number, private readonly limit: number) {}

  addItems (items: number): BatchError | undefined {
    if (this.count + items - 1 > this.limit) return tooManyItemsError(items, this.limit)
    this.count += items - 1
  }

  removeItems (items: number): void {
    this.count -= Math.max(items - 1, 0)
  }
}
