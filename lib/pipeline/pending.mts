// A pending value is a proxy that notes which member was asked for. It throws on every other operation that a proxy can
// see, which `if`, `===` and `??` are not. A shape is any value in which pending values may stand, such as `{ id }`.

import { fail, isRecord } from './misuse.mjs'
import { extendRef, type ValueRef, type RunState, type Source } from './plan.mjs'

const refs = new WeakMap<object, ValueRef>()

/** This tells which run each source belongs to. */
export const runStates = new WeakMap<Source, RunState>()

/** Returns the reference that a pending value stands for, or `undefined` for any other value. */
export function getRef (value: unknown): ValueRef | undefined {
  return refs.get(value as object)
}

export function createPending (ref: ValueRef): object {
  const { source, path } = ref
  function refuse (operation: string): never {
    fail(`Cannot ${operation} ${path.join('.') || 'this value'}, which has not arrived while the function of run is ` +
      'running. Pass it as it is in path, query, headers or body, or to api.each or api.when, or return it')
  }

  /** An `await` before sending is left waiting. A throw would end the process as well as reject `run`. */
  function apply (): void {
    if (path.at(-1) !== 'then') refuse('call')
    const state = runStates.get(source)
    if (state?.isSent !== false) refuse('await')
    state.hasAsyncHelper = true
  }

  // The target is a function so that `await` and method calls such as `map()` reach the `apply` trap.
  const pending = new Proxy(() => {}, {
    get: (_target, key) => typeof key === 'string'
      ? createPending(extendRef(ref, [key]))
      : refuse(key === Symbol.iterator ? 'iterate over' : 'convert'),
    apply,
    ownKeys: () => refuse('list the keys of'),
    has: () => refuse('look for a key in'),
    getOwnPropertyDescriptor: () => refuse('look for a key in'),
    set: () => refuse('change'),
    deleteProperty: () => refuse('change')
  })
  refs.set(pending, ref)
  return pending
}

/** Tells whether a value may hold pending values. The caller must first check that it is not pending itself. */
export function isContainer (value: unknown): value is Record<string, unknown> {
  return Array.isArray(value) || (isRecord(value) && !('toJSON' in value))
}

/** Copies a shape, with what `replace` returns in place of each pending value. `visitOther` sees every other leaf. */
export function mapPending (
  shape: unknown,
  replace: (ref: ValueRef, keys: readonly string[]) => unknown,
  visitOther?: (leaf: unknown) => void
): unknown {
  function copy (value: unknown, keys: readonly string[]): unknown {
    const ref = getRef(value)
    if (ref) return replace(ref, keys)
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
export function getAtPath (shape: unknown, path: readonly string[]): unknown {
  if (path.length === 0) return shape
  const ref = getRef(shape)
  return ref ? createPending(extendRef(ref, path)) : getAtPath(readOwn(shape, path[0]), path.slice(1))
}
