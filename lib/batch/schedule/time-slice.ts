import { performance } from 'node:perf_hooks'
import { nextTick } from 'node:process'
import { setImmediate as nextTurn } from 'node:timers/promises'

/** Two slices can follow each other before the event loop polls again, and together they stay under 10 ms. */
const SLICE_MS = 4
/** A call needs about one microtask for each async hook, and two for an async handler. */
const MICROTASKS_PER_CALL = 6

const drainTicks = (): Promise<void> => new Promise((resolve) => nextTick(resolve))

/**
 * Makes a batch yield to the event loop. Handlers that never wait run in microtasks, so without this a batch would keep
 * every other client waiting until its last call had ended.
 *
 * Starting a call takes little time, because its handler runs afterwards. So the batch lets each call run for a moment
 * before it reads the clock and starts the next. That moment consists of microtasks, which keeps calls that wait in one
 * tick, where a DataLoader can merge their queries. For the same reason the batch yields only if calls are ending.
 */
export class TimeSlice {
  #endsAt = performance.now() + SLICE_MS
  /** The event loop's idle time grows only while it waits for I/O, which shows that it has had its turn anyway. */
  #idleTime = performance.nodeTiming.idleTime
  #newCall: 'with body' | 'without body' | undefined
  #hasWorkEnded = false
  #lastTurn: Promise<void> | undefined

  noteCallStarted (hasBody: boolean): void {
    this.#newCall = hasBody ? 'with body' : 'without body'
    this.#hasWorkEnded = false
  }

  noteWorkEnded (): void {
    this.#hasWorkEnded = true
  }

  /** Whether `pause` has anything to do. */
  get needsPause (): boolean {
    return this.#newCall !== undefined || performance.now() >= this.#endsAt
  }

  /** Lets the latest call run, and then yields to the event loop if the slice is used up. */
  async pause (): Promise<void> {
    const newCall = this.#newCall
    this.#newCall = undefined
    // A body reaches its handler through a stream, which takes ticks.
    if (newCall === 'with body') await drainTicks()
    if (newCall !== undefined) for (let count = 0; count < MICROTASKS_PER_CALL; count++) await undefined
    if (performance.now() < this.#endsAt) return

    if (performance.nodeTiming.idleTime === this.#idleTime) {
      await drainTicks()
      if (this.#hasWorkEnded) await nextTurn()
    }
    this.#endsAt = performance.now() + SLICE_MS
    this.#idleTime = performance.nodeTiming.idleTime
  }

  /** Spaces out calls that have all waited for one event, such as a job's write to its store, and are freed at once. */
  takeTurn (): Promise<void> {
    return (this.#lastTurn = Promise.resolve(this.#lastTurn).then(() => {}).then(() => this.pause()))
  }
}
