import type { BatchOptions, BatchOutcome } from '../../types/options.js'
import type { DispatcherName } from '../dispatch/index.js'
import type { CallRequest, DispatchContext } from '../dispatch/transport/exchange.js'
import type { BatchError } from '../errors/index.js'
import type { CallRecord } from './call-record.js'
import type { BatchBudget } from './limits/byte-budget.js'
import type { CallCount } from './limits/call-count.js'
import type { WorkMeter } from './limits/work-meter.js'
import type { RequestRules } from './plan/request.js'
import type { ResultReader } from './references/reader.js'

/** Everything that the calls of one batch share. */
export interface BatchContext extends RequestRules, DispatchContext {
  readonly allow: BatchOptions['allow']
  readonly dispatcher: DispatcherName
  readonly server: { readonly closing: boolean }
  readonly budget: BatchBudget
  readonly work: WorkMeter
  readonly callCount: CallCount
  readonly reader: ResultReader
  /**
   * Runs just before dispatch, and blocks the call by resolving to an error. Jobs use it to record the start first.
   * For a call inside a fan-out with `calls`, it gets the top-level call and no item.
   */
  readonly beforeDispatch?: (call: Pick<CallRecord, 'call' | 'item'>) => Promise<BatchError | undefined>
  /** The context has this while the batch is being traced. */
  readonly startSpan: ((request: Pick<CallRequest, 'method' | 'headers'>) => CallSpan) | undefined
}

export interface CallSpan {
  /** Runs the call with its span as the active one. */
  readonly within: (run: () => void) => void
  readonly end: (outcome: BatchOutcome) => void
}
