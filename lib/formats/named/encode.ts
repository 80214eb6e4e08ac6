// The response is written by hand, because JSON bodies are copied into it as bytes, and because an object would
// reorder names such as "2".

import { Base64, type Pieces } from '../../bytes.js'
import { isFanOutResponse, type CallResponse } from '../../dispatch/call-response.js'
import { JSON_TYPE } from '../../media-type.js'
import type { EncodedBatch } from '../format.js'
import { classifyBody, withoutLineBreaks, type BodyKind } from '../shared/body-kind.js'
import { writeText, writeValue } from '../shared/write-json.js'

/** Writes the text `before`, and then a response. */
type WriteResponse = (pieces: Pieces, before: string, response: CallResponse) => void

const TEXT_BEFORE_BODY: Record<BodyKind, string> = {
  none: '',
  json: ',"body":',
  text: ',"body":',
  mislabelled: ',"encoding":"text","body":',
  binary: ',"encoding":"base64","body":'
}

export function encodeResults (
  names: readonly string[],
  responses: readonly CallResponse[],
  envelope: boolean
): EncodedBatch {
  const pieces: Pieces = []
  const named = responses.map((response, index): [string, CallResponse] => [names[index], response])
  writeByName(pieces, '', named, envelope ? writeResult : writeBareBody)
  return { contentType: JSON_TYPE, pieces }
}

export function encodeLine (name: string, response: CallResponse): Pieces {
  const pieces: Pieces = []
  writeMembers(pieces, `{"name":${JSON.stringify(name)},`, response, true)
  writeText(pieces, '\n')
  return pieces
}

const writeResult: WriteResponse = (pieces, before, response) => writeMembers(pieces, `${before}{`, response, false)

const writeResultInLine: WriteResponse = (pieces, before, response) =>
  writeMembers(pieces, `${before}{`, response, true)

/** Writes the members of a result and its closing brace. The opening brace is part of `opening`. */
function writeMembers (pieces: Pieces, opening: string, response: CallResponse, isInLine: boolean): void {
  const head = opening + formatHead(response)
  if (!isFanOutResponse(response)) {
    const kind = classifyBody(response)
    const body = isInLine && kind === 'json' ? withoutLineBreaks(response.body) : encodeBody(response, kind)
    return writeValue(pieces, head + TEXT_BEFORE_BODY[kind], body, '}')
  }
  const key = response.rows === undefined ? 'results' : 'rows'
  writeFanOut(pieces, `${head},"${key}":`, response, isInLine ? writeResultInLine : writeResult)
  writeText(pieces, '}')
}

const writeBareBody: WriteResponse = (pieces, before, response) => {
  if (isFanOutResponse(response)) return writeFanOut(pieces, before, response, writeBareBody)
  const kind = classifyBody(response)
  writeValue(pieces, before, kind === 'none' ? 'null' : encodeBody(response, kind), '')
}

function writeFanOut (pieces: Pieces, before: string, { items, rows }: CallResponse, write: WriteResponse): void {
  writeText(pieces, `${before}[`)
  items?.forEach((item, index) => write(pieces, index === 0 ? '' : ',', item))
  rows?.forEach((row, index) => writeByName(pieces, index === 0 ? '' : ',', row, write))
  writeText(pieces, ']')
}

function writeByName (
  pieces: Pieces,
  before: string,
  responses: Iterable<readonly [string, CallResponse]>,
  write: WriteResponse
): void {
  let separator = ''
  writeText(pieces, `${before}{`)
  for (const [name, response] of responses) {
    write(pieces, `${separator}${JSON.stringify(name)}:`, response)
    separator = ','
  }
  writeText(pieces, '}')
}

function formatHead (response: CallResponse): string {
  const { status, headers, cookiesDropped, skipped } = response
  const flags = (cookiesDropped === true ? '"cookiesDropped":true,' : '') +
    (mimicsPluginError(response) ? '"fromRoute":true,' : '')
  return `${flags}"status":${status},"headers":${JSON.stringify(headers)}${skipped === true ? ',"skipped":true' : ''}`
}

/** A route may pass on the error of another batch endpoint. A client must not take that as proof that nothing ran. */
function mimicsPluginError ({ status, errorCode, body }: CallResponse): boolean {
  return status >= 400 && errorCode === undefined && body.includes('"FST_BATCH_')
}

function encodeBody ({ body }: CallResponse, kind: BodyKind): Pieces[number] {
  if (kind === 'json' || kind === 'none') return body
  return kind === 'binary' ? new Base64(body) : JSON.stringify(body.toString())
}
