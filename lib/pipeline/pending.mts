/** A call while the batch is being written. It gets its name when all calls are known. */
export interface Draft {
  name?: string
  /** The `api.each` that it is made in. */
  readonly loop: Loop | undefined
  /** Its fields in the batch. */
  fields?: Promise<object>
}

/** One `api.each`. */
export interface Loop {
  readonly list: Pointer
  /** Whether its function is still running. */
  open: boolean
}

/** What a pending value stands for: a place in a call's result, or in the item of a loop. */
export interface Place {
  readonly root: Draft | Loop
  readonly path: readonly string[]
}

/** A JSON Pointer, which is spelt when the batch is. */
export interface Pointer {
  readonly toJSON: () => string
}

const places = new WeakMap<object, Place>()

export const placeOf = (value: unknown): Place | undefined => places.get(value as object)

export const stepsOf = (path: readonly string[]): string =>
  path.map((step) => `/${step.replace(/~/g, '~0').replace(/\//g, '~1')}`).join('')

export function fail (message: string): never {
  throw new TypeError(message)
}

const misused = (): never => fail(
  'A pending value has not arrived. Pass it as it is in path, query, headers or body, or to api.each, or return it'
)

/** Any name gives a pending member. Text, numbers, spreading, `await` and `map()` all end in one of the traps. */
export function pendingAt (root: Place['root'], path: readonly string[] = []): object {
  const pending = new Proxy(() => {}, {
    get: (_, key) => typeof key === 'symbol' ? misused() : pendingAt(root, [...path, key]),
    apply: misused,
    ownKeys: misused,
    has: misused,
    set: misused
  })
  places.set(pending, { root, path })
  return pending
}

/** Copies arrays and objects, with what `replace` gives in place of each pending value. */
export function mapPending (
  value: unknown,
  replace: (place: Place, path: string[]) => unknown,
  path: string[] = []
): unknown {
  const place = placeOf(value)
  if (place) return replace(place, path)
  if (Array.isArray(value)) return value.map((item, index) => mapPending(item, replace, [...path, `${index}`]))
  if (Object.prototype.toString.call(value) !== '[object Object]' || 'toJSON' in (value as object)) return value
  const entries = Object.entries(value as object)
  return Object.fromEntries(entries.map(([key, member]) => [key, mapPending(member, replace, [...path, key])]))
}
