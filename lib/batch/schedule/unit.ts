import type { CallRecord } from '../call-record.js'
import type { Call } from '../call.js'
import type { BatchContext } from '../context.js'
import type { CallCount } from '../limits/call-count.js'
import type { Row } from './row.js'
import type { TimeSlice } from './time-slice.js'

/** Work that the scheduler starts when the batch has room for it. */
export interface Task {
  /** Starts the next piece of the work, which holds one slot of the batch's concurrency until it calls `done`. */
  startNext: (done: () => void) => void
}

/** A call, a fan-out or a group. It starts once the calls that it depends on have ended. */
export interface Unit extends Task {
  readonly calls: readonly Call[]
  /** Ends at once whatever the unit has begun and not ended. */
  stop: () => void
}

/** What a unit runs in: the scheduler itself, or a row of a fan-out. */
export interface Scope {
  readonly context: BatchContext
  readonly callCount: CallCount
  readonly timeSlice: TimeSlice
  /** The row in which the unit runs. A top-level unit has none. */
  readonly row: Row | undefined
  /** Returns the record of a call that has ended. */
  getRecord: (call: Call) => CallRecord
  /** Reports that one of the unit's own calls has ended. */
  end: (record: CallRecord) => void
  /** Reports that a call inside a fan-out has ended. */
  endItem: (record: CallRecord) => void
  /** Asks for another turn for a task that has more to start. The task that asked last goes first. */
  requeue: (task: Task) => void
}

/** What a top-level unit, such as a group, sees of the scheduler. */
export interface SchedulerHandle extends Scope {
  /** The milliseconds until the deadline. */
  readonly timeLeft: number
}
