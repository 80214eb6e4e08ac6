import type { BatchOptions, BatchOutcome } from '../../types/options.js'
import type { CallRequest, DispatchContext } from '../dispatch/carry/exchange.js'
import type { DispatcherName } from '../dispatch/carry/index.js'
import type { BatchError } from '../errors.js'
import type { CallCount } from './call-count.js'
import type { Outcome } from './outcome.js'
import type { RequestRules } from './request.js'
import type { WorkMeter } from './work.js'

/** Everything that the calls of one batch share. */
export interface BatchContext extends RequestRules, DispatchContext {
  readonly allow: BatchOptions['allow']
  readonly dispatcher: DispatcherName
  readonly server: { readonly closing: boolean }
  readonly work: WorkMeter
  readonly callCount: CallCount
  /** Asked last before a call is dispatched. It gives the reason if the call may not be. */
  readonly gate?: (call: Pick<Outcome, 'call' | 'item'>) => Promise<BatchError | undefined>
  /** Present while the batch is being traced. */
  readonly startSpan: ((request: Pick<CallRequest, 'method' | 'headers'>) => CallSpan) | undefined
}

export interface CallSpan {
  /** Runs the call with its span as the active one. */
  readonly within: (run: () => void) => void
  readonly end: (outcome: BatchOutcome) => void
}
