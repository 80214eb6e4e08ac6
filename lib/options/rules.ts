// The building blocks for checking options. A rule pairs a test with the words that describe what passes it.

import { invalidOptionError, quote } from '../errors/index.js'

export interface Rule {
  readonly accepts: (value: unknown) => boolean
  /** Completes the sentence "the option must be ...". */
  readonly expected: string
}

/** If a timer has a longer delay than this, Node fires it at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

export function isString (value: unknown): value is string {
  return typeof value === 'string'
}

export function isObject (value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function arrayOfStrings (acceptsItem: (item: string) => boolean, expected: string): Rule {
  const accepts = (value: unknown): boolean =>
    Array.isArray(value) && value.every((item) => isString(item) && acceptsItem(item))
  return { accepts, expected }
}

export function oneOfKeys (table: object): Rule {
  return {
    accepts: (value) => isString(value) && Object.hasOwn(table, value),
    expected: `one of ${Object.keys(table).map(quote).join(', ')}`
  }
}

export function integerBetween (min: number, max: number): Rule {
  return {
    accepts: (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
    expected: `a whole number from ${min} to ${max}`
  }
}

export const BOOLEAN: Rule = { accepts: (value) => typeof value === 'boolean', expected: 'true or false' }
export const FUNCTION: Rule = { accepts: (value) => typeof value === 'function', expected: 'a function' }
export const DURATION = integerBetween(1, MAX_TIMER_MS)
export const POSITIVE_INTEGER: Rule = {
  accepts: (value) => Number.isSafeInteger(value) && Number(value) >= 1,
  expected: 'a whole number, 1 or more'
}

/** Returns the options that are set. Throws for an option that is unknown or that breaks its rule. */
export function checkOptions (options: Array<[string, unknown]>, rules: Record<string, Rule>, prefix = ''): object {
  const given = options.filter(([, value]) => value !== undefined)
  for (const [name, value] of given) {
    if (!Object.hasOwn(rules, name)) {
      throw invalidOptionError(prefix + name, `is unknown. The options are ${Object.keys(rules).join(', ')}`)
    }
    const { accepts, expected } = rules[name]
    if (!accepts(value)) throw invalidOptionError(prefix + name, `must be ${expected}`)
  }
  return Object.fromEntries(given)
}
