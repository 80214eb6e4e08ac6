import { WILDCARD, ITEM, MAX_PATH_STEPS, type Pointer, type Reference } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import type { CallFields } from '../shared/fields.js'

export type Source = Omit<Reference, 'as'>

/** RFC 6901. */
export function parsePointer (pointer: string): string[] | undefined {
  const [start, ...steps] = pointer.split('/')
  if (start !== '' || steps.length > MAX_PATH_STEPS || /~(?![01])/.test(pointer)) return
  return steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'))
}

export function eachOf (fields: CallFields): Pointer | undefined {
  const given = fields.given('each')
  if (given === undefined) return
  const [from, part, ...path] = parsePointer(given.text) ?? []
  if (part !== 'body' && part !== 'results') {
    throw fields.error('each', `is ${quote(given.text)}. Write a JSON Pointer to an array in another call's result, ` +
      'such as "/name/body", "/name/body/*/lines" or "/name/results"')
  }
  return { from, path: [part, ...path.map((step) => step === '*' ? WILDCARD : step)] }
}

/** Where a value of `use` comes from. */
export function parseSource (pointer: string, fields: CallFields): Source {
  const source = /^item(?:\/|$)/.test(pointer) ? inItem(pointer, fields) : inResult(pointer)
  if (source !== undefined) return source
  throw fields.error('use', `has the bad pointer ${quote(pointer)}. Write a JSON Pointer of up to ${MAX_PATH_STEPS} ` +
    'steps, such as "/name/body/id", "/name/headers/etag" or "/name/status"')
}

function inResult (pointer: string): Source | undefined {
  const [from, part, ...path] = parsePointer(pointer) ?? []
  if (part === 'results') return { from, path: [part, ...path.slice(0, 1), ...withHeaderName(path.slice(1))] }
  if (part === 'body' || part === 'headers' || (part === 'status' && path.length === 0)) {
    return { from, path: withHeaderName([part, ...path]) }
  }
}

function inItem (pointer: string, fields: CallFields): Source | undefined {
  const each = fields.text('each')
  if (each === undefined) {
    throw fields.error('use', `has ${quote(pointer)}, but the call has no "each", and so no item. ` +
      'Add "each", or point into a result, as in "/name/body/id"')
  }
  const path = parsePointer(pointer.slice('item'.length))
  const isResult = /^\/[^/]*\/results$/.test(each)
  return path && { from: ITEM, path: ['item', ...isResult ? withHeaderName(path) : path] }
}

/** A path within a result, where header names are in lower case. */
function withHeaderName (path: string[]): string[] {
  return path[0] === 'headers' ? path.map((name) => name.toLowerCase()) : path
}
