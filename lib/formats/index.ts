import type { BatchFormat } from '../../types/options.js'
import type { Format } from './format.js'

/** Each format is loaded when it is first registered, so an app pays only for those it speaks. */
export const FORMATS: Record<BatchFormat, () => Format> = {
  named: () => require('./named/index.js').named,
  odata: () => require('./odata/index.js').odata,
  graph: () => require('./odata/index.js').graph,
  google: () => require('./google/index.js').google,
  facebook: () => require('./facebook/index.js').facebook
}
