import type { Reference, Template } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'

/** A place in a body. Either a reference fills the whole of it, or it has places inside it. */
interface Place {
  reference?: Reference
  readonly inside: Map<string, Place>
}

type Parts = Array<Template[number]>

/** Puts references into a JSON body. The rest of the body is kept byte for byte. */
export class JsonEdits {
  readonly #root: Place = { inside: new Map() }

  constructor (private readonly createError: (problem: string) => Error) {}

  get isEmpty (): boolean {
    return this.#root.reference === undefined && this.#root.inside.size === 0
  }

  add (path: readonly string[], reference: Reference): void {
    let place = this.#root
    for (const key of path) {
      if (place.reference !== undefined) break
      const inner = place.inside.get(key) ?? { inside: new Map() }
      place.inside.set(key, inner)
      place = inner
    }
    if (place.reference !== undefined || place.inside.size > 0) {
      throw this.createError(`has ${quote(['/body', ...path].join('/'))} and another place that overlaps it. Keep one`)
    }
    place.reference = reference
  }

  /** What is missing on the way to a place is created: an array if the next step is "-", and otherwise an object. */
  applyTo (body: JsonNode | undefined): Template {
    const parts: Parts = []
    this.#write(body, this.#root, parts)
    return parts
  }

  #write (given: JsonNode | undefined, { reference, inside }: Place, parts: Parts): void {
    if (reference !== undefined) {
      parts.push(reference)
      return
    }
    const node = given ?? JsonNode.fromValue(inside.has('-') ? [] : {})
    const edits = Array.from(inside, ([key, place]) => ({ key, place, child: this.#findChild(node, key) }))
    const closer = node.end - 1
    // New members go last, before the closing bracket.
    edits.sort((a, b) => (a.child?.start ?? closer) - (b.child?.start ?? closer))

    let copied = node.start
    let separator = node.isEmpty ? '' : ','
    for (const { key, place, child } of edits) {
      parts.push(node.source.subarray(copied, child?.start ?? closer))
      if (child === undefined) parts.push(node.kind === 'array' ? separator : `${separator}${JSON.stringify(key)}:`)
      this.#write(child, place, parts)
      copied = child?.end ?? closer
      separator = ','
    }
    parts.push(node.source.subarray(copied, node.end))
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
