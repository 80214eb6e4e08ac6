import type { CallSpec } from '../../batch/call.js'
import { isRead } from '../../batch/plan/request.js'
import { invalidCallError, malformedBatchError, quote } from '../../errors/index.js'
import { parseMediaType } from '../../media-type.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import { contentIdIn, readPart, readRequest, type Part } from '../shared/http-part.js'
import { splitParts } from '../shared/multipart.js'
import { withReferences } from './references.js'
import { urlResolver, type ResolveUrl } from './urls.js'

export interface PartSpec extends CallSpec {
  /** Among the part's headers, and among those of its request. Each is echoed where it came. */
  readonly contentId: string | undefined
  readonly innerContentId: string | undefined
}

/** A part of the batch: one call, or a changeset of any number. */
export interface Section<Member> {
  readonly isChangeset: boolean
  readonly members: readonly Member[]
}

const isMultipart = ({ headers }: Part): boolean => parseMediaType(headers.get('content-type') ?? '') === 'multipart/mixed'

export function decodeSections (incoming: BatchMessage, settings: FormatSettings): Array<Section<PartSpec>> {
  const outer = splitParts(incoming.body.toString('latin1'), incoming.contentType)
  checkCallCount(outer.length, settings)
  const sections = outer.map(readPart).map((part, index): Section<Part> => {
    if (!isMultipart(part)) return { isChangeset: false, members: [part] }
    const inner = splitParts(
      part.content,
      part.headers.get('content-type') as string,
      `The changeset in part ${index + 1}`
    )
    checkCallCount(inner.length, settings)
    return { isChangeset: true, members: inner.map(readPart) }
  })
  checkCallCount(sections.reduce((sum, { members }) => sum + members.length, 0), settings)

  const decoder = new PartDecoder(urlResolver(incoming, settings, true))
  return sections.map(({ isChangeset, members }, index) => {
    const place = `part ${index + 1}`
    const specs = members.map((part, inner) =>
      isChangeset ? decoder.decode(part, `${place}.${inner + 1}`, place) : decoder.decode(part, place, undefined))
    return { isChangeset, members: specs }
  })
}

/** In place of a name, for an id that several requests have. That is harmless until something refers to it. */
const SEVERAL = Symbol('several')

/** Decodes parts in order, and remembers their ids. */
class PartDecoder {
  readonly #names = new Set<string>()
  /** By id, and by changeset and id: in version 2 each changeset has ids of its own. */
  readonly #byId = new Map<string, string | typeof SEVERAL>()

  constructor (private readonly resolveUrl: ResolveUrl) {}

  decode (part: Part, place: string, group: string | undefined): PartSpec {
    if (isMultipart(part)) throw malformedBatchError(`The batch has a changeset in a changeset, in ${place}. Move it out`)
    const contentId = contentIdIn(part.headers)
    // Olingo's users write a generous constant as the length.
    const request = readRequest(part, contentId ?? place, true)
    const innerContentId = contentIdIn(request.headers)
    request.headers.delete('content-id')

    const name = this.#uniqueName(contentId ?? innerContentId, place)
    if (group !== undefined && isRead(request.method.toUpperCase())) {
      throw invalidCallError(name, 'method', `is ${request.method}, but a changeset holds only writes. Move it out`)
    }
    const find = (id: string, field: string): string | undefined => {
      const found = this.#byId.get(keyOf(id, group)) ?? this.#byId.get(keyOf(id))
      if (found !== SEVERAL) return found
      throw invalidCallError(name, field, `refers to ${quote(id)}, but several requests have that id. Give each its own`)
    }
    const call = withReferences(request, { name, find, resolve: (url) => this.resolveUrl(name, url) })

    const ids = [contentId, innerContentId].filter((id) => id !== undefined)
    for (const key of new Set(ids.flatMap((id) => [keyOf(id), keyOf(id, group)]))) {
      this.#byId.set(key, this.#byId.has(key) ? SEVERAL : name)
    }
    return { name, ...call, group, contentId, innerContentId }
  }

  #uniqueName (id: string | undefined, place: string): string {
    const name = id === undefined || this.#names.has(id) || id.startsWith('part ') ? place : id
    this.#names.add(name)
    return name
  }
}

/** An id holds no line break. */
const keyOf = (id: string, changeset = ''): string => `${changeset}\n${id}`
