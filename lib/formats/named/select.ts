import { MAX_PATH_STEPS } from '../../batch/references/template.js'
import { Selection } from '../../batch/select.js'
import { quote } from '../../errors/index.js'
import type { CallFields } from '../shared/fields.js'
import { splitPointer } from './pointers.js'

/** Reads `select`. An empty list is not the same as none: it selects the status alone. */
export function decodeSelection (fields: CallFields, isFanOut: boolean): Selection | undefined {
  const pointers = fields.optional('select', 'array')?.items()
  if (pointers === undefined) return

  const selection = new Selection()
  for (const { text } of pointers) {
    const steps = splitPointer(text) ?? []
    // The selection of a fan-out applies to each item, whether or not the pointer goes through `results`.
    const path = isFanOut && steps[0] === 'results' && steps[1] === '*' ? steps.slice(2) : steps
    if (!['status', 'headers', 'body'].includes(path[0])) {
      throw fields.error('select', `has the bad pointer ${quote(text)}. Write a JSON Pointer of up to ` +
        `${MAX_PATH_STEPS} steps into the call's own result, such as "/body/name" or "/headers/etag"`)
    }
    selection.add(path[0] === 'headers' ? path.map((step) => step.toLowerCase()) : path)
  }
  return selection
}
