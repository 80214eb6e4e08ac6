import type { CallSpec } from '../../batch/call.js'

/** Where OData's JSON batch and Microsoft Graph's differ. */
export interface Dialect {
  /** Whether `/x` is relative to the host, or like `x` to the batch URL's directory. */
  readonly slashMeansHost: boolean
  /** Ids with the same key are the same id. */
  readonly idKey: (id: string) => string
  readonly contentTypeHeader: string
}

export interface ODataSpec extends CallSpec {
  readonly atomicityGroup: string | undefined
}
