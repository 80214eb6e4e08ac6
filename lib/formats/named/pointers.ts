import { COLLECT, MAX_PATH_STEPS, WILDCARD, type Pointer, type Step } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import { unescapeStep } from '../../json/pointer.js'
import type { CallFields } from '../shared/fields.js'

/** The names that a fan-out gives to the pointers inside it. */
export interface RowNames {
  /** The fan-out's `as`. */
  readonly itemName: string | undefined
  readonly callNames: ReadonlySet<string>
  /** How many fan-outs enclose the row, its own included. */
  readonly depth: number
  readonly outer: RowNames | undefined
}

const DEFAULT_ITEM_NAME = 'item'
const LIST_PARTS = ['body', 'results', 'rows']

/** Splits a JSON Pointer (RFC 6901) into its steps. It returns nothing for a malformed one. */
export function splitPointer (pointer: string): string[] | undefined {
  const [start, ...steps] = pointer.split('/', MAX_PATH_STEPS + 2)
  if (start !== '' || steps.length > MAX_PATH_STEPS || /~(?![01])/.test(pointer)) return
  return pointer.includes('~') ? steps.map(unescapeStep) : steps
}

/** Reads the pointer of `each`, in which a step "*" flattens. */
export function parseEachPointer (text: string, fields: CallFields, names: RowNames | undefined): Pointer {
  const pointer = parsePointer(text, names, WILDCARD)
  if (pointer !== undefined && (pointer.isItem === true || LIST_PARTS.includes(pointer.path[0] as string))) {
    return pointer
  }
  throw fields.error('each', `is ${quote(text)}. ${describeName(text, names)}Write a JSON Pointer to an array ` +
    'in another call\'s result, such as "/name/body", "/name/body/*/lines" or "/name/results"')
}

/** Reads a pointer of `use` or `when`, in which a step "*" collects. */
export function parseValuePointer (
  text: string,
  fields: CallFields,
  field: string,
  names: RowNames | undefined
): Pointer {
  const pointer = parsePointer(text, names, COLLECT)
  if (pointer !== undefined && (pointer.isItem === true || startsWithPart(pointer))) return pointer
  if (field === 'when' && fields.given('calls') !== undefined && pointer === undefined && !text.startsWith('/')) {
    throw fields.error(field, `has ${quote(text)}, but it decides for the whole fan-out, and cannot read a row. ` +
      'To test the item, put the condition on the calls of the row')
  }
  if (names === undefined && /^item(?:\/|$)/.test(text)) {
    throw fields.error(field, `has ${quote(text)}, but the call has no "each", and so no item. ` +
      'Add "each", or point into a result, as in "/name/body/id"')
  }
  throw fields.error(field, `has the bad pointer ${quote(text)}. ${describeName(text, names)}Write a JSON ` +
    `Pointer of up to ${MAX_PATH_STEPS} steps, such as "/name/body/id", "/name/headers/etag" or "/name/status"`)
}

function parsePointer (text: string, names: RowNames | undefined, star: Step): Pointer | undefined {
  const toPath = (steps: string[]): Step[] => steps.map((step) => step === '*' ? star : step)
  if (text.startsWith('/')) {
    const [from, ...steps] = splitPointer(text) ?? []
    return from === undefined ? undefined : { from, path: toPath(steps) }
  }
  const [escapedName] = text.split('/', 1)
  const from = unescapeStep(escapedName)
  const place = findName(from, names)
  const steps = splitPointer(text.slice(escapedName.length))
  return place && steps && { from, ...place, path: toPath(steps) }
}

/** Finds the nearest fan-out that has a name. If each has an `as`, `item` still means the item of the nearest. */
function findName (name: string, nearest: RowNames | undefined): Pick<Pointer, 'depth' | 'isItem'> | undefined {
  for (let names = nearest; names !== undefined; names = names.outer) {
    if (names.callNames.has(name)) return { depth: names.depth }
    if (name === (names.itemName ?? DEFAULT_ITEM_NAME)) return { depth: names.depth, isItem: true }
  }
  return nearest !== undefined && name === DEFAULT_ITEM_NAME ? { depth: nearest.depth, isItem: true } : undefined
}

function describeName (text: string, names: RowNames | undefined): string {
  const name = unescapeStep(text.split('/', 1)[0])
  if (name === '' || (names === undefined && !text.includes('/'))) return ''
  const place = findName(name, names)
  if (place !== undefined) return place.isItem === true ? '' : `Here ${quote(name)} is a call of a row. `
  const problem = names === undefined ? '' : `No item, and no call of an enclosing row, has the name ${quote(name)}. `
  return `${problem}A top-level call needs a "/" first. `
}

function startsWithPart ({ path }: Pointer): boolean {
  const part = path[0] as string
  return part === 'status' ? path.length === 1 : part === 'headers' || LIST_PARTS.includes(part)
}
