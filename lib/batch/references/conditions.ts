import { JsonNode } from '../../json/node.js'
import { isSameScalar, isZero } from '../../json/scalars.js'
import type { BatchContext } from '../context.js'
import type { Pointer } from './template.js'
import { getKind, isResultList, type Value } from './values.js'

/** One condition of a call's `when`. */
export interface Condition {
  readonly pointer: Pointer
  /** With a literal, the condition holds if the value equals it. Without one, it holds if the value is truthy. */
  readonly literal: JsonNode | undefined
  readonly isNegated: boolean
}

/** Says whether a condition holds, before any negation. */
export function testCondition ({ pointer, literal }: Condition, source: Value, context: BatchContext): boolean {
  const found = context.reader.follow(pointer, source)
  // A "*" collects an array with one value for each element, so the array before it can stand for the collected one.
  const isCollecting = found !== undefined && found.step < pointer.path.length
  const value = found?.value ?? measureLength(pointer, source, context)
  if (value === undefined) return false
  if (value instanceof JsonNode && !isCollecting) context.work.scan(value.byteLength + (literal?.byteLength ?? 0))
  if (literal === undefined) return isTruthy(value)
  return value instanceof JsonNode && isSameScalar(value, literal)
}

/** Code that tests `list.length` becomes a pointer that ends in "length", which the JSON itself does not hold. */
function measureLength (pointer: Pointer, source: Value, { reader, work }: BatchContext): JsonNode | undefined {
  if (pointer.path.at(-1) !== 'length') return
  const value = reader.follow({ ...pointer, path: pointer.path.slice(0, -1) }, source)?.value
  if (value instanceof JsonNode && value.kind === 'string') {
    work.encode(value.byteLength)
    return JsonNode.fromValue(value.text.length)
  }
  if (value === undefined || getKind(value) !== 'array') return
  let length = 0
  reader.forEachChild(value, () => length++)
  return JsonNode.fromValue(length)
}

/** As in JavaScript, except that an empty array is not truthy. */
function isTruthy (value: Value): boolean {
  if (!(value instanceof JsonNode)) return !isResultList(value) || value.length > 0
  switch (value.kind) {
    case 'null': return false
    case 'boolean': return value.text === 'true'
    case 'number': return !isZero(value)
    case 'string': return value.byteLength > '""'.length
    case 'array': return !value.isEmpty
    case 'object': return true
  }
}
