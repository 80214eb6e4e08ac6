import type { Reference, Template } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import { JsonNode } from '../../json/node.js'

/** A place in a body: either a reference fills it, or places inside it are edited. */
interface Place {
  reference?: Reference
  readonly inside: Map<string, Place>
}

type Parts = Array<Template[number]>

/** Puts references into a JSON body. The rest of it stays byte for byte. */
export class JsonEdits {
  readonly #root: Place = { inside: new Map() }

  constructor (private readonly refusal: (problem: string) => Error) {}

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
      throw this.refusal(`has ${quote(['/body', ...path].join('/'))} and another place that overlaps it. Keep one`)
    }
    place.reference = reference
  }

  /** Objects that are missing on the way to a place are created. */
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
    const node = given ?? JsonNode.fromValue({})
    const edits = Array.from(inside, ([key, place]) => ({ key, place, child: this.#childOf(node, key) }))
    const closer = node.end - 1
    // New members go last, before the closing bracket.
    edits.sort((a, b) => (a.child?.start ?? closer) - (b.child?.start ?? closer))

    let copied = node.start
    let separator = node.items().length === 0 ? '' : ','
    for (const { key, place, child } of edits) {
      parts.push(node.source.subarray(copied, child?.start ?? closer))
      if (child === undefined) parts.push(node.kind === 'array' ? separator : `${separator}${JSON.stringify(key)}:`)
      this.#write(child, place, parts)
      copied = child?.end ?? closer
      separator = ','
    }
    parts.push(node.source.subarray(copied, node.end))
  }

  /** The value at a key, or `undefined` if the key can be added. */
  #childOf (node: JsonNode, key: string): JsonNode | undefined {
    const child = node.child(key)
    if (child !== undefined || node.kind === 'object') return child
    if (node.kind !== 'array') {
      throw this.refusal(`points to ${quote(key)} inside a JSON ${node.kind} of the body. Make that an object`)
    }
    if (key !== '-') {
      throw this.refusal(`points to ${quote(key)} in an array of the body. Use an index that it has, or "-" to append`)
    }
  }
}
