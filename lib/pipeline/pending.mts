// A pending value is a proxy that notes which member was asked for, and throws on whatever would need the real value.

import { fail, isRecord } from './misuse.mjs'
import { extendPlace, type Place } from './plan.mjs'

const places = new WeakMap<object, Place>()

/** Returns the place that a pending value stands for, or `undefined` for any other value. */
export function getPlace (value: unknown): Place | undefined {
  return places.get(value as object)
}

function failAsNotArrived (): never {
  fail('A pending value has not arrived. Pass it as it is in path, query, headers or body, ' +
    'or to api.each or api.when, or return it')
}

export function createPending (place: Place): object {
  // The target is a function so that `await` and method calls such as `map()` reach the `apply` trap.
  const pending = new Proxy(() => {}, {
    // Conversion to text or a number and iteration all begin by reading a symbol.
    get: (_target, key) => typeof key === 'symbol' ? failAsNotArrived() : createPending(extendPlace(place, [key])),
    apply: failAsNotArrived,
    ownKeys: failAsNotArrived,
    has: failAsNotArrived,
    getOwnPropertyDescriptor: failAsNotArrived,
    set: failAsNotArrived,
    deleteProperty: failAsNotArrived
  })
  places.set(pending, place)
  return pending
}

/** Tells whether a value is an array or object that may hold pending values. It must not be pending itself. */
export function isContainer (value: unknown): value is Record<string, unknown> {
  return Array.isArray(value) || (isRecord(value) && !('toJSON' in value))
}

/** Copies a shape, with what `replace` returns in place of each pending value. `visitOther` sees every other leaf. */
export function mapPending (
  shape: unknown,
  replace: (place: Place, keys: readonly string[]) => unknown,
  visitOther?: (leaf: unknown) => void
): unknown {
  function copy (value: unknown, keys: readonly string[]): unknown {
    const place = getPlace(value)
    if (place) return replace(place, keys)
    if (Array.isArray(value)) return value.map((item, index) => copy(item, [...keys, String(index)]))
    if (!isContainer(value)) {
      visitOther?.(value)
      return value
    }
    const members = Object.entries(value).map(([key, member]) => [key, copy(member, [...keys, key])])
    return Object.setPrototypeOf(Object.fromEntries(members), Object.getPrototypeOf(value))
  }
  return copy(shape, [])
}

/** Reads an own member, so that a key such as "constructor" finds nothing. */
export function readOwn (holder: unknown, key: string): unknown {
  return Object.hasOwn(Object(holder), key) ? (holder as Record<string, unknown>)[key] : undefined
}

/** Returns the part of a shape at a path. It is a pending value if the path leads into one. */
export function descend (shape: unknown, path: readonly string[]): unknown {
  if (path.length === 0) return shape
  const place = getPlace(shape)
  return place ? createPending(extendPlace(place, path)) : descend(readOwn(shape, path[0]), path.slice(1))
}
