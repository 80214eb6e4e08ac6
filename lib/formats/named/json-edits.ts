import type { Reference, Template } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'

/** Each node stands for a place in the body. Either a reference fills the whole of it, or it has places inside it. */
interface EditNode {
  reference?: Reference
  readonly children: Map<string, EditNode>
}

type Parts = Array<Template[number]>

/** Puts references into a JSON body. The rest of the body is kept byte for byte. */
export class JsonEdits {
  readonly #root: EditNode = { children: new Map() }

  constructor (private readonly createError: (problem: string) => Error) {}

  get isEmpty (): boolean {
    return this.#root.reference === undefined && this.#root.children.size === 0
  }

  add (path: readonly string[], reference: Reference): void {
    let place = this.#root
    for (const key of path) {
      if (place.reference !== undefined) break
      const inner = place.children.get(key) ?? { children: new Map() }
      place.children.set(key, inner)
      place = inner
    }
    if (place.reference !== undefined || place.children.size > 0) {
      throw this.createError(`has ${quote(['/body', ...path].join('/'))} and another place that overlaps it. Keep one`)
    }
    place.reference = reference
  }

  /** This creates any parent of a place that is missing: an array if the next step is "-", and otherwise an object. */
  applyTo (body: JsonNode | undefined): Template {
    const parts: Parts = []
    this.#write(body, this.#root, parts)
    return parts
  }

  #write (existing: JsonNode | undefined, { reference, children }: EditNode, parts: Parts): void {
    if (reference !== undefined) {
      parts.push(reference)
      return
    }
    const node = existing ?? JsonNode.fromValue(children.has('-') ? [] : {})
    const edits = Array.from(children, ([key, place]) => ({ key, place, child: this.#findChild(node, key) }))
    const closingBracketAt = node.end - 1
    // New members go last, before the closing bracket.
    edits.sort((a, b) => (a.child?.start ?? closingBracketAt) - (b.child?.start ?? closingBracketAt))

    let copiedUpTo = node.start
    let separator = node.isEmpty ? '' : ','
    for (const { key, place, child } of edits) {
      parts.push(node.source.subarray(copiedUpTo, child?.start ?? closingBracketAt))
      if (child === undefined) parts.push(node.kind === 'array' ? separator : `${separator}${JSON.stringify(key)}:`)
      this.#write(child, place, parts)
      copiedUpTo = child?.end ?? closingBracketAt
      separator = ','
    }
    parts.push(node.source.subarray(copiedUpTo, node.end))
  }

  /** Returns the value at a key, or `undefined` if the key can be added. */
  #findChild (node: JsonNode, key: string): JsonNode | undefined {
    const child = node.child(key)
    if (child !== undefined || node.kind === 'object') return child
    if (node.kind !== 'array') {
      throw this.createError(`points to ${quote(key)} inside a JSON ${node.kind} of the body. Make that an object`)
    }
    if (key !== '-') {
      throw this.createError(`points to ${quote(key)} in an array of the body. ` +
        'Use an index that it has, or "-" to append')
    }
  }
}
