import type { BatchOptions } from '../../types/options.js'
import type { DispatchContext } from '../dispatch/carry/exchange.js'
import type { DispatcherName } from '../dispatch/carry/index.js'
import type { RequestRules } from './request.js'

/** Everything that the calls of one batch share. */
export interface BatchContext extends RequestRules, DispatchContext {
  readonly allow: BatchOptions['allow']
  readonly dispatcher: DispatcherName
  readonly server: { readonly closing: boolean }
}
