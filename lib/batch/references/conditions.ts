import { hasJsonBody } from '../../dispatch/call-response.js'
import { JsonNode } from '../../json/node.js'
import { isSameScalar } from '../../json/scalars.js'
import type { BatchContext } from '../context.js'
import { assertReadable } from './reader.js'
import type { Pointer } from './template.js'
import { getKind, isResponse, isResultList, unusableValueError, type Value } from './values.js'

/** One condition of a call's `when`. */
export interface Condition {
  readonly pointer: Pointer
  /** With a literal, the condition holds if the value equals it. Without one, it holds if the value is truthy. */
  readonly literal: JsonNode | undefined
  readonly isNegated: boolean
}

/** Says whether a condition holds, before any negation. It throws if the value cannot be known. */
export function testCondition ({ pointer, literal }: Condition, source: Value, context: BatchContext): boolean {
  // At a "*", this finds the array itself. That is empty exactly if the array that "*" collects from it would be.
  const value = context.reader.follow(pointer, source)?.value ?? measureLength(pointer, source, context)
  if (value === undefined) {
    assertBodyIsJson(pointer, source, context)
    return false
  }
  if (isResponse(value)) assertReadable(value, undefined, pointer)
  if (value instanceof JsonNode) context.work.scan(value.byteLength + (literal?.byteLength ?? 0))
  if (literal === undefined) return isTruthy(value)
  return value instanceof JsonNode && isSameScalar(value, literal)
}

/** A body that is not JSON cannot show that a member is missing, so a condition under `not` must not hold for it. */
function assertBodyIsJson (pointer: Pointer, source: Value, { reader }: BatchContext): void {
  pointer.path.forEach((step, index) => {
    if (step !== 'body') return
    const owner = reader.follow({ ...pointer, path: pointer.path.slice(0, index) }, source)?.value
    if (owner !== undefined && isResponse(owner) && owner.body.length > 0 && !hasJsonBody(owner)) {
      throw unusableValueError(pointer, 'leads into a body that is not JSON')
    }
  })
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

/** Truthiness is as in JavaScript, except that an empty array is not truthy. */
function isTruthy (value: Value): boolean {
  if (!(value instanceof JsonNode)) return !isResultList(value) || value.length > 0
  switch (value.kind) {
    case 'null': return false
    case 'boolean': return value.text === 'true'
    case 'number': return Number(value.text) !== 0
    case 'string': return value.byteLength > '""'.length
    case 'array': return !value.isEmpty
    case 'object': return true
  }
}
