import { errorResponse, isFailure, type CallResponse } from '../../dispatch/call-response.js'
import { itemFailedError } from '../../errors/index.js'
import type { BatchContext } from '../context.js'
import { NODE_BYTES } from './reader.js'
import type { Pointer } from './template.js'
import { getKind, isResponse, unusableValueError, type Value } from './values.js'

/** An item of a fan-out. One with a `refusal` stands in for the items of a call that failed. */
export interface Item {
  readonly value: Value
  readonly refusal?: CallResponse
}

export interface ItemList {
  readonly count: number
  /** The list is empty if there are more items than any fan-out may have. */
  readonly items: readonly Item[]
}

/** What the walk has met at one "*" of the pointer, or at its end. */
interface Level {
  readonly step: number
  arrays: number
  elements: number
}

/**
 * Finds the items that `each` points to. A "*" flattens the arrays under it, of which some may be missing or `null`.
 * It throws if the pointer finds something other than an array, or no array at all.
 */
export function findItems (pointer: Pointer, source: Value, { reader, callCount }: BatchContext): ItemList {
  const { path } = pointer
  const steps = [...path.keys()].filter((step) => typeof path[step] !== 'string')
  const levels = [...steps, path.length].map((step): Level => ({ step, arrays: 0, elements: 0 }))
  const notAnArray = ({ step }: Level): Error =>
    unusableValueError({ ...pointer, path: path.slice(0, step) }, 'is not an array')
  const items: Item[] = []
  let count = 0

  function add (item: Item): void {
    if (++count <= callCount.maxRows) items.push(item)
  }

  function visit (start: Value, firstStep: number, depth: number): void {
    const level = levels[depth]
    const found = reader.follow(pointer, start, firstStep)
    if (found === undefined || getKind(found.value) === 'null') return
    if (getKind(found.value) !== 'array') throw notAnArray(level)
    level.arrays++

    let index = 0
    reader.forEachChild(found.value, (value) => {
      if (level.step === path.length) {
        add({ value })
      } else if (isResponse(value) && isFailure(value)) {
        add({ value, refusal: errorResponse(itemFailedError(pointer.from, index, value.status)) })
      } else if (!isResponse(value) || value.skipped !== true) {
        level.elements++
        visit(value, level.step + 1, depth + 1)
      }
      index++
    })
  }

  visit(source, 0, 0)
  for (const level of levels) {
    if (level.arrays === 0) throw notAnArray(level)
    if (level.elements === 0) break
  }
  if (count > items.length) return { count, items: [] }
  reader.hold(NODE_BYTES * count)
  return { count, items }
}
