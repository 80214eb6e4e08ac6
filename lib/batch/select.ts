import { EMPTY_BUFFER } from '../bytes.js'
import { hasJsonBody, type CallResponse } from '../dispatch/call-response.js'
import { isArrayIndex, JsonNode } from '../json/node.js'
import { JsonWriter } from '../json/writer.js'
import type { WorkMeter } from './limits/work-meter.js'

/** The pointers of a call's `select`, merged into a tree with one node for each step. */
export class Selection {
  /** Whether a pointer ends here, so that the value is kept with all that is in it. */
  isWhole = false
  readonly children = new Map<string, Selection>()
  /** Whether a pointer goes on with a step that is no index. Such a step cannot enter an array. */
  hasMemberStep = false
  /** The last element that a pointer reaches, if the value is an array. */
  lastIndex = -1

  add (path: readonly string[]): void {
    const [step, ...rest] = path
    if (step === undefined) {
      this.isWhole = true
      return
    }
    if (step === '*') this.lastIndex = Infinity
    else if (isArrayIndex(step)) this.lastIndex = Math.max(this.lastIndex, Number(step))
    else this.hasMemberStep = true

    const child = this.children.get(step) ?? new Selection()
    this.children.set(step, child)
    child.add(rest)
  }
}

/** Returns a response with only the selected parts. It throws if the batch has used up its allowance of work. */
export function selectParts (response: CallResponse, selection: Selection, work: WorkMeter): CallResponse {
  const headers = selectHeaders(response.headers, selection.children.get('headers'))
  const body = selectBody(response, selection.children.get('body'), work)
  const { status, cookies, siteHeaders, contentType, errorCode } = response
  return { status, headers, cookies, siteHeaders, contentType, body, errorCode }
}

function selectHeaders (headers: Record<string, string>, selection: Selection | undefined): Record<string, string> {
  if (selection === undefined) return {}
  if (selection.isWhole) return headers
  return Object.fromEntries(Object.entries(headers).filter(([name]) => selection.children.has(name)))
}

function selectBody (response: CallResponse, selection: Selection | undefined, work: WorkMeter): Buffer {
  if (selection === undefined) return EMPTY_BUFFER
  if (selection.isWhole || !hasJsonBody(response)) return response.body
  const writer = new JsonWriter()
  writeSelected(JsonNode.fromBytes(response.body), [selection], writer, work)
  return writer.toBuffer()
}

/** Several selections apply to one value where the pointers have both a "*" and an index for the same array. */
function writeSelected (node: JsonNode, selections: readonly Selection[], writer: JsonWriter, work: WorkMeter): void {
  if (selections.length > 1) work.visit(selections.length)
  const canEnter = node.kind === 'object' ||
    (node.kind === 'array' && !selections.some(({ hasMemberStep }) => hasMemberStep))
  if (!canEnter || selections.some(({ isWhole }) => isWhole)) return writer.writeNode(node)

  work.scan(node.byteLength)
  if (node.kind === 'object') writeMembers(node, selections, writer, work)
  else writeElements(node, selections, writer, work)
}

function writeMembers (object: JsonNode, selections: readonly Selection[], writer: JsonWriter, work: WorkMeter): void {
  let separator = ''
  writer.writeAscii('{')
  object.forEachMember((key, value) => {
    const inner = findChildren(selections, key.text, work)
    if (inner.length === 0) return
    writer.writeAscii(separator)
    writer.writeNode(key)
    writer.writeAscii(':')
    writeSelected(value, inner, writer, work)
    separator = ','
  })
  writer.writeAscii('}')
}

/** An element that is not selected becomes `null` if a later one is selected, so that the later one keeps its index. */
function writeElements (array: JsonNode, selections: readonly Selection[], writer: JsonWriter, work: WorkMeter): void {
  const forEvery = findChildren(selections, '*', work)
  const lastIndex = selections.reduce((last, selection) => Math.max(last, selection.lastIndex), -1)
  const hasIndexes = selections.some(({ children }) => children.size > Number(children.has('*')))
  let written = 0
  writer.writeAscii('[')
  array.forEachElement((element, index) => {
    const inner = hasIndexes ? forEvery.concat(findChildren(selections, String(index), work)) : forEvery
    if (inner.length === 0) return
    for (; written < index; written++) writer.writeAscii(written === 0 ? 'null' : ',null')
    if (written++ > 0) writer.writeAscii(',')
    writeSelected(element, inner, writer, work)
  }, lastIndex)
  writer.writeAscii(']')
}

function findChildren (selections: readonly Selection[], step: string, work: WorkMeter): Selection[] {
  if (selections.length > 1) work.visit(selections.length)
  const children: Selection[] = []
  for (const selection of selections) {
    const child = selection.children.get(step)
    if (child !== undefined) children.push(child)
  }
  return children
}
