/** In a reference's path: every item of an array, or every value of an object. */
export const WILDCARD = Symbol('each')

export type Step = string | typeof WILDCARD

/** As the source of a reference: the item that a fan-out has come to. */
export const ITEM = Symbol('item')

/** A place in another call's result. */
export interface Pointer {
  /** The other call's name. */
  readonly from: string
  /** Starts with `status`, `headers`, `body` or `results`. */
  readonly path: readonly Step[]
}

/** A value that a call takes from another call's result, or from its item. */
export interface Reference {
  readonly from: string | typeof ITEM
  /** As in a `Pointer`, or starting with `item`. */
  readonly path: readonly Step[]
  /**
   * How the value is written: as JSON, as plain text, or percent-encoded for a path or for a query or form.
   * `entity` is the `location` of what the call made or, failing that, read. `location` is the same as a call's URL.
   */
  readonly as: 'json' | 'text' | 'path' | 'query' | 'entity' | 'location'
  /** A last step, for a format's own syntax. It throws for a value that it cannot write. */
  readonly escape?: (written: string) => string
}

/** Text or bytes with gaps that references fill. */
export type Template = ReadonlyArray<string | Buffer | Reference>

/** No real path is longer, and each step may scan a whole body. */
export const MAX_PATH_STEPS = 32

export function isReference (part: Template[number]): part is Reference {
  return typeof part !== 'string' && 'from' in part
}

/** A pointer as the caller would write it. */
export function formatPointer ({ from, path }: Omit<Reference, 'as'>): string {
  return [...from === ITEM ? [] : ['', from], ...path].map((step) => step === WILDCARD ? '*' : step).join('/')
}

/** Turns each match of `pattern` that `toReference` knows into a gap. `inPath` is false from the first "?" on. */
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
