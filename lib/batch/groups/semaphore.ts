/** Hands out a fixed number of permits, in the order in which they were asked for. */
export class Semaphore {
  readonly #waiters = new Map<object, (isGranted: boolean) => void>()
  #freePermits: number

  constructor (permits: number) {
    this.#freePermits = permits
  }

  get hasWaiters (): boolean {
    return this.#waiters.size > 0
  }

  /** Resolves to `true` with a permit, or to `false` if the wait is cancelled. `waiter` is the key for `cancel`. */
  acquire (waiter: object): Promise<boolean> {
    if (this.#freePermits === 0) return new Promise((resolve) => this.#waiters.set(waiter, resolve))
    this.#freePermits--
    return Promise.resolve(true)
  }

  release (): void {
    const [next] = this.#waiters.keys()
    if (next === undefined) this.#freePermits++
    else this.#endWait(next, true)
  }

  cancel (waiter: object): void {
    this.#endWait(waiter, false)
  }

  cancelAll (): void {
    for (const waiter of this.#waiters.keys()) this.cancel(waiter)
  }

  #endWait (waiter: object, isGranted: boolean): void {
    this.#waiters.get(waiter)?.(isGranted)
    this.#waiters.delete(waiter)
  }
}
