// Code that a batch cannot run as it is written gets a TypeError, before anything is sent.

export const NOT_ASYNC = 'A function that makes calls cannot be async. Pass pending values, and await run()'
export const NOT_A_VALUE = 'A call is no value. Pass its .body'

export function fail (message: string): never {
  throw new TypeError(message)
}

/** Tells an object that keeps its content in its keys from a Map, a Promise, an array and the like. */
export function isRecord (value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}

/** A misspelt key would otherwise be ignored, and a DELETE might then run without its filter. */
export function assertKnownKeys (
  given: unknown,
  known: Record<string, true>,
  owner: string,
  hints: ReadonlyMap<string, string> = new Map()
): void {
  const knownKeys = Object.keys(known).join(', ')
  if (!isRecord(given)) fail(`${owner} takes an object with any of ${knownKeys}`)
  for (const [key, value] of Object.entries(given)) {
    if (value === undefined || Object.hasOwn(known, key)) continue
    fail(`${owner} does not take "${key}". ${hints.get(key) ?? `It takes ${knownKeys}`}`)
  }
}
