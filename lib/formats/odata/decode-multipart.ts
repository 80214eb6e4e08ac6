// Decodes a multipart batch (OData 4.01 Protocol, section 11.7.7). Each part is one request or a changeset of writes.

import type { CallSpec } from '../../batch/call.js'
import { isRead } from '../../batch/plan/request.js'
import { invalidCallError, malformedBatchError, quote } from '../../errors/index.js'
import { parseMediaType } from '../../media-type.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import {
  findMisplacedHeader, hasTransferEncoding, readPart, splitBatch, splitParts, type Part
} from '../shared/multipart.js'
import { readContentId, readRequest } from '../shared/read-http-part.js'
import { parseReferences } from './references.js'
import { ServiceUrls } from './urls.js'

export interface PartSpec extends CallSpec {
  /** The `Content-ID` among the part's headers. The response echoes each id in the place where it came. */
  readonly contentId: string | undefined
  /** The `Content-ID` among the request's headers, where version 2 clients put it. */
  readonly innerContentId: string | undefined
}

/** A top-level part of the batch. It has one member, unless it is a changeset. */
export interface Section<Member> {
  readonly isChangeset: boolean
  readonly members: readonly Member[]
}

export function decodeSections (message: BatchMessage, settings: FormatSettings): Array<Section<PartSpec>> {
  const parts = splitBatch(message.body, message.contentType)
  checkCallCount(parts.length, settings)
  const sections = parts.map((text, index) => readSection(readPart(text), index, settings))
  checkCallCount(sections.reduce((sum, { members }) => sum + members.length, 0), settings)

  const decoder = new PartDecoder(new ServiceUrls(message, settings, true))
  return sections.map(({ isChangeset, members }, index) => {
    const position = `part ${index + 1}`
    const calls = members.map((part, memberIndex) => isChangeset
      ? decoder.decode(part, `${position}.${memberIndex + 1}`, position)
      : decoder.decode(part, position, undefined))
    return { isChangeset, members: calls }
  })
}

const getContentType = ({ headers }: Part): string => headers.get('content-type') ?? ''

const isMultipart = (part: Part): boolean => parseMediaType(getContentType(part)) === 'multipart/mixed'

function readSection (part: Part, index: number, settings: FormatSettings): Section<Part> {
  if (!isMultipart(part)) return { isChangeset: false, members: [part] }
  const subject = `The changeset in part ${index + 1}`
  if (hasTransferEncoding(part)) {
    throw malformedBatchError(`${subject} has a Content-Transfer-Encoding, which is not supported. Send it as it is`)
  }
  const misplaced = findMisplacedHeader(part)
  if (misplaced !== undefined) {
    throw malformedBatchError(`${subject} has the header ${quote(misplaced)}. Move it to the requests that need it`)
  }
  const members = splitParts(part.content, getContentType(part), subject)
  checkCallCount(members.length, settings)
  return { isChangeset: true, members: members.map(readPart) }
}

/** Marks an id that several requests have. That is harmless until a request refers to it. */
const AMBIGUOUS = Symbol('ambiguous')

/** Decodes the parts in order, and remembers their ids so that later parts can refer to them. */
class PartDecoder {
  readonly #usedNames = new Set<string>()
  /** Each call is listed under its id, and under its changeset and id: in version 2 a changeset has its own ids. */
  readonly #callNames = new Map<string, string | typeof AMBIGUOUS>()

  constructor (private readonly urls: ServiceUrls) {}

  /** `position` is a label such as "part 2.1", and `changeset` is the label of the enclosing changeset. */
  decode (part: Part, position: string, changeset: string | undefined): PartSpec {
    if (isMultipart(part)) {
      throw malformedBatchError(`The batch has a changeset in a changeset, in ${position}. Move it out`)
    }
    const contentId = readContentId(part.headers)
    // Users of Apache Olingo write a generous constant as the length.
    const request = readRequest(part, { name: contentId || position, allowsExcessLength: true })
    const innerContentId = readContentId(request.headers)
    request.headers.delete('content-id')

    const name = this.#chooseName(contentId ?? innerContentId, position)
    if (changeset !== undefined && isRead(request.method)) {
      throw invalidCallError(name, 'method', `is ${request.method}, but a changeset holds only writes. Move it out`)
    }
    const findCall = (id: string, field: string): string | undefined => {
      const found = this.#callNames.get(toIdKey(id, changeset)) ?? this.#callNames.get(toIdKey(id))
      if (found !== AMBIGUOUS) return found
      const problem = `refers to ${quote(id)}, but several requests have that id. Give each its own`
      throw invalidCallError(name, field, problem)
    }
    const call = parseReferences(request, { name, findCall, urls: this.urls })

    const ids = [contentId, innerContentId].filter((id) => id !== undefined)
    for (const key of new Set(ids.flatMap((id) => [toIdKey(id), toIdKey(id, changeset)]))) {
      this.#callNames.set(key, this.#callNames.has(key) ? AMBIGUOUS : name)
    }
    return { name, ...call, group: changeset, contentId, innerContentId }
  }

  /** A call is named after its id, unless that could be the name of another call too. */
  #chooseName (id: string | undefined, position: string): string {
    const name = !id || this.#usedNames.has(id) || id.startsWith('part ') ? position : id
    this.#usedNames.add(name)
    return name
  }
}

/** An id cannot contain a line break, so the key is unambiguous. */
const toIdKey = (id: string, changeset = ''): string => `${changeset}\n${id}`
