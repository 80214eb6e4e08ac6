import type { Condition } from '../../batch/references/conditions.js'
import { quote } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import type { CallFields } from '../shared/fields.js'
import { parseValuePointer, type RowNames } from './pointers.js'

/** Each level of `not` scans the levels inside it again, so their number is limited. */
const MAX_NOT_DEPTH = 32

/** Reads `when`, which is one condition or a list of them. */
export function decodeConditions (fields: CallFields, names: RowNames | undefined): Condition[] | undefined {
  const given = fields.given('when')
  if (given === undefined) return
  return (given.kind === 'array' ? given.items() : [given]).map((node) => decodeCondition(node, fields, names))
}

function decodeCondition (given: JsonNode, fields: CallFields, names: RowNames | undefined): Condition {
  let node = given
  let isNegated = false
  for (let depth = 0; depth < MAX_NOT_DEPTH && hasExactly(node, ['not']); depth++) {
    node = node.child('not') as JsonNode
    isNegated = !isNegated
  }

  const isComparison = hasExactly(node, ['value', 'is'])
  const pointer = isComparison ? node.child('value') as JsonNode : node
  const literal = isComparison ? node.child('is') : undefined
  if (pointer.kind !== 'string' || literal?.kind === 'object' || literal?.kind === 'array') {
    throw fields.error('when', `has the bad condition ${quote(node.text)}. Write a pointer, ` +
      '{ "value": pointer, "is": literal } with a string, number, boolean or null, or { "not": condition }')
  }
  return { pointer: parseValuePointer(pointer.text, fields, 'when', names), literal, isNegated }
}

/** Says whether a value is an object that has these keys, each of them once, and no other. */
function hasExactly (node: JsonNode, keys: readonly string[]): boolean {
  return node.kind === 'object' && node.entries().length === keys.length && keys.every((key) => node.members().has(key))
}
