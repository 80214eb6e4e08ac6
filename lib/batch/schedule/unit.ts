import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import type { CallRecord } from '../call-record.js'

/** What the scheduler starts as one, once all that its calls depend on outside it has ended well. */
export interface Unit {
  readonly calls: readonly Call[]
  /**
   * Starts its next piece of work, which holds one place of the batch's concurrency until it calls `done`.
   * Returns whether it has more to start.
   */
  startNext: (done: () => void) => boolean
  /** Ends at once whatever it has begun and not ended. */
  stop: () => void
}

/** The scheduler, as a unit sees it. */
export interface SchedulerHandle {
  readonly context: BatchContext
  /** Milliseconds until the deadline. */
  readonly timeLeft: number
  /** Of a call that has ended. */
  getRecord: (call: Call) => CallRecord
  end: (outcome: CallRecord) => void
  /** For each item of a fan-out, before the whole ends. */
  endItem: (outcome: CallRecord) => void
}
