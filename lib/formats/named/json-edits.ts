import type { Reference, Template } from '../../batch/call.js'
import { quote } from '../../errors.js'
import type { JsonNode } from '../../json/node.js'

/** A place in a body: either a reference fills it, or places inside it are edited. */
interface Place {
  reference?: Reference
  readonly inside: Map<string, Place>
}

type Parts = Array<Template[number]>

/** Puts references into a JSON body. What is not on the way to one stays byte for byte. */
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

  #write (node: JsonNode | undefined, { reference, inside }: Place, parts: Parts): void {
    if (reference !== undefined) {
      parts.push(reference)
      return
    }
    const isArray = node?.kind === 'array'
    const children = this.#childrenOf(node, inside)
    parts.push(isArray ? '[' : '{')
    let separator = ''
    for (const key of new Set([...children.keys(), ...inside.keys()])) {
      parts.push(isArray ? separator : `${separator}${JSON.stringify(key)}:`)
      separator = ','
      const place = inside.get(key)
      if (place === undefined) parts.push((children.get(key) as JsonNode).bytes)
      else this.#write(children.get(key), place, parts)
    }
    parts.push(isArray ? ']' : '}')
  }

  #childrenOf (node: JsonNode | undefined, inside: Map<string, Place>): Map<string, JsonNode> {
    if (node === undefined) return new Map()
    if (node.kind === 'object') return node.members()
    for (const key of inside.keys()) {
      if (node.kind !== 'array') throw this.refusal(`points to ${quote(key)} inside a JSON ${node.kind} of the body. Make that an object`)
      if (key !== '-' && node.child(key) === undefined) {
        throw this.refusal(`points to ${quote(key)} in an array of the body. Use an index that it has, or "-" to append`)
      }
    }
    return new Map(node.items().map((item, index) => [String(index), item]))
  }
}
