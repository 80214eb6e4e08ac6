import type { CallResponse, ResponseRow } from '../../dispatch/call-response.js'
import { quote } from '../../errors/index.js'
import { JsonNode, type JsonKind } from '../../json/node.js'
import { formatPointer, type Pointer } from './template.js'

/**
 * What a pointer can find. The results of a fan-out are walked as they are, without being encoded as JSON first,
 * because that would copy every body in them.
 */
export type Value = JsonNode | CallResponse | ResponseRow | ResultList

/** The `results` or `rows` of a fan-out. */
export type ResultList = ReadonlyArray<CallResponse | ResponseRow>

export function isResponse (value: Value): value is CallResponse {
  return 'status' in value
}

export function isResultList (value: Value): value is ResultList {
  return Array.isArray(value)
}

export function getKind (value: Value): JsonKind {
  if (value instanceof JsonNode) return value.kind
  return isResultList(value) ? 'array' : 'object'
}

/** Reading throws this when the call that reads must be skipped. Any other error makes that call a 424. */
export const SKIP = new Error('The call is skipped')

export function unusableValueError (pointer: Pointer, problem: string): Error {
  return new Error(`${quote(formatPointer(pointer))} ${problem}`)
}
