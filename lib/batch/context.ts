import type { BatchOptions, BatchOutcome } from '../../types/options.js'
import type { CallRequest, DispatchContext } from '../dispatch/transport/exchange.js'
import type { DispatcherName } from '../dispatch/index.js'
import type { BatchError } from '../errors/index.js'
import type { CallCount } from './limits/call-count.js'
import type { CallRecord } from './call-record.js'
import type { RequestRules } from './plan/request.js'
import type { WorkMeter } from './limits/work-meter.js'

/** Everything that the calls of one batch share. */
export interface BatchContext extends RequestRules, DispatchContext {
  readonly allow: BatchOptions['allow']
  readonly dispatcher: DispatcherName
  readonly server: { readonly closing: boolean }
  readonly work: WorkMeter
  readonly callCount: CallCount
  /** Asked last before a call is dispatched. It gives the reason if the call may not be. */
  readonly beforeDispatch?: (call: Pick<CallRecord, 'call' | 'item'>) => Promise<BatchError | undefined>
  /** Present while the batch is being traced. */
  readonly startSpan: ((request: Pick<CallRequest, 'method' | 'headers'>) => CallSpan) | undefined
}

export interface CallSpan {
  /** Runs the call with its span as the active one. */
  readonly within: (run: () => void) => void
  readonly end: (outcome: BatchOutcome) => void
}
