// The plan knows the structure of every result down to its body. So a pointer that goes wrong before it reaches a body
// can be refused before anything runs. That matters most in a condition, where "not" would turn it into a yes.

import { quote } from '../../errors/index.js'
import { isArrayIndex } from '../../json/node.js'
import type { Call } from '../call.js'
import { formatPointer, type Pointer, type Step } from '../references/template.js'

/** What a path has reached. `call` is the call of the result, or the fan-out of the list or row. */
export type Place =
  | { readonly kind: 'result' | 'list' | 'row', readonly call: Call }
  | { readonly kind: 'status' | 'headers' | 'data' }
  | { readonly kind: 'header', readonly name: string }

/** A fan-out has `results` or `rows` where any other call has `headers` and `body`. */
export function findPartProblem (call: Call, pointer: Pointer): string | undefined {
  const [part] = pointer.path
  const content = getContentName(call)
  if (part === 'status' || part === content || (part === 'headers' && content === 'body')) return
  const problem = content === 'body' ? `has no "each", and so no ${String(part)}` : `is a fan-out with ${content}`
  return `that call ${problem}. Point into ${quote(formatPointer({ ...pointer, path: [content] }))}`
}

/** Returns the place that a pointer of a call leads to, or else words that say why it leads nowhere. */
export function tracePointer (owner: Call, pointer: Pointer, steps = pointer.path): Place | string {
  const source = owner.bindings.get(pointer)?.call as Call
  let place: Place | string = pointer.isItem === true ? traceItem(source) : { kind: 'result', call: source }
  for (const step of steps) if (typeof place !== 'string') place = takeStep(place, step)
  return place
}

function traceItem (fanOut: Call): Place {
  const list = tracePointer(fanOut, fanOut.spec.each as Pointer)
  return typeof list !== 'string' && list.kind === 'list' ? enterList(list.call) : { kind: 'data' }
}

function takeStep (place: Place, step: Step): Place | string {
  const key = typeof step === 'string' ? step : '*'
  switch (place.kind) {
    case 'result': {
      const content = getContentName(place.call)
      if (key === 'status' || key === 'headers') return { kind: key }
      if (key === content) return content === 'body' ? { kind: 'data' } : { kind: 'list', call: place.call }
      return `that result has no ${quote(key)}. It has "status", "headers" and ${quote(content)}`
    }
    case 'list':
      if (key === 'length') return { kind: 'data' }
      return key === '*' || isArrayIndex(key) ? enterList(place.call) : `${quote(key)} is no index. Write a number`
    case 'row': {
      const call = place.call.row?.byName?.get(key)
      if (call !== undefined) return { kind: 'result', call }
      return `the rows of ${quote(place.call.spec.name)} have no call ${quote(key)}`
    }
    case 'headers': return { kind: 'header', name: key.toLowerCase() }
    default: return { kind: 'data' }
  }
}

function enterList (fanOut: Call): Place {
  const { row, spec } = fanOut
  return spec.calls === undefined ? { kind: 'result', call: row?.calls[0] as Call } : { kind: 'row', call: fanOut }
}

function getContentName ({ spec }: Call): 'body' | 'results' | 'rows' {
  if (spec.each === undefined) return 'body'
  return spec.calls === undefined ? 'results' : 'rows'
}
