/** As a step of a path, it stands for every element of an array, or every value of an object. */
export const WILDCARD = Symbol('wildcard')

/** As a step of a path, it collects one value from each element of an array. In an object it is the key "*". */
export const COLLECT = Symbol('collect')

export type Step = string | typeof WILDCARD | typeof COLLECT

/** A place in the result of another call, or in the item of a fan-out. */
export interface Pointer {
  /** The name of the call or the item. */
  readonly from: string
  /** How many fan-outs enclose that name. It is absent for a top-level call. */
  readonly depth?: number
  readonly isItem?: boolean
  /** In a call's result, the first step is `status`, `headers`, `body`, `results` or `rows`. */
  readonly path: readonly Step[]
}

/** A value that a call takes from elsewhere, and how that value is written into the call's request. */
export interface Reference extends Pointer {
  /**
   * - `json` and `text` write the value as JSON or as plain text.
   * - `content` writes a string as plain text and any other value as JSON.
   * - `path` and `query` percent-encode the value for a path, or for a query or form.
   * - `entity` writes the `location` of what the call created or, failing that, the URL that it read.
   * - `location` writes the same in the form of a call's URL.
   */
  readonly as: 'json' | 'text' | 'content' | 'path' | 'query' | 'entity' | 'location'
  /** With `as: 'query'`, this encoded name is written before the value, and before each element of an array. */
  readonly parameter?: string
  /** A last step for a format's own syntax. It throws for a value that it cannot write. */
  readonly escape?: (written: string) => string
}

/** Text or bytes with placeholders, which references fill. */
export type Template = ReadonlyArray<string | Buffer | Reference>

/** No real path is longer, and each step may scan a whole body. */
export const MAX_PATH_STEPS = 32

export function isReference (part: Template[number]): part is Reference {
  return typeof part !== 'string' && 'from' in part
}

/** Writes a pointer as the caller would, for a message. */
export function formatPointer ({ from, depth, path }: Pointer): string {
  const steps = path.map((step) => typeof step === 'string' ? step : '*')
  return [depth === undefined ? `/${from}` : from, ...steps].join('/')
}

/**
 * Turns each match of `pattern` into a placeholder, unless `toReference` returns nothing for it.
 * `inPath` is false from the first "?" on.
 */
export function parseTemplate (
  text: string,
  pattern: RegExp,
  toReference: (match: RegExpExecArray, inPath: boolean) => Reference | undefined
): string | Template {
  const parts: Array<string | Reference> = []
  let copied = 0
  let inPath = true
  for (const match of text.matchAll(pattern)) {
    inPath &&= !text.slice(copied, match.index).includes('?')
    const reference = toReference(match, inPath)
    parts.push(text.slice(copied, match.index), reference ?? match[0])
    copied = match.index + match[0].length
  }
  return parts.length === 0 ? text : [...parts, text.slice(copied)]
}
