import { Base64, type Pieces } from '../../bytes.js'
import type { CallResponse } from '../../dispatch/call-response.js'
import { JSON_TYPE } from '../../media-type.js'
import { classifyBody, withoutLineBreaks, type BodyKind } from '../shared/body-kind.js'
import type { EncodedBatch } from '../format.js'
import { writeValue } from '../shared/write-json.js'

const BODY_KEYS: Record<BodyKind, string> = {
  none: '',
  json: ',"body":',
  text: ',"body":',
  mislabelled: ',"encoding":"text","body":',
  binary: ',"encoding":"base64","body":'
}

/** Written by hand: JSON bodies are spliced in as bytes, and an object would reorder names such as "2". */
export function encodeResults (names: readonly string[], results: readonly CallResponse[], envelope: boolean): EncodedBatch {
  const pieces: Pieces = ['{']
  for (const [index, result] of results.entries()) {
    const key = `${index === 0 ? '' : ','}${JSON.stringify(names[index])}:`
    if (envelope) writeResult(pieces, `${key}{`, result, false)
    else writeBare(pieces, key, result)
  }
  pieces.push('}')
  return { contentType: JSON_TYPE, pieces }
}

export function encodeLine (name: string, result: CallResponse): Pieces {
  const pieces: Pieces = []
  writeResult(pieces, `{"name":${JSON.stringify(name)},`, result, true)
  pieces.push('\n')
  return pieces
}

/** `opening` holds the result's "{". */
function writeResult (pieces: Pieces, opening: string, result: CallResponse, oneLine: boolean): void {
  if (result.items === undefined) {
    const kind = classifyBody(result)
    const value = oneLine && kind === 'json' ? withoutLineBreaks(result.body) : valueOf(result, kind)
    writeValue(pieces, opening + headOf(result) + BODY_KEYS[kind], value, '}')
  } else {
    pieces.push(`${opening}${headOf(result)},"results":[`)
    result.items.forEach((item, index) => writeResult(pieces, index === 0 ? '{' : ',{', item, oneLine))
    pieces.push(']}')
  }
}

function writeBare (pieces: Pieces, before: string, result: CallResponse): void {
  if (result.items === undefined) {
    const kind = classifyBody(result)
    writeValue(pieces, before, kind === 'none' ? 'null' : valueOf(result, kind), '')
  } else {
    pieces.push(`${before}[`)
    result.items.forEach((item, index) => writeBare(pieces, index === 0 ? '' : ',', item))
    pieces.push(']')
  }
}

function headOf (result: CallResponse): string {
  const { status, headers, cookiesDropped } = result
  const flags =
    (cookiesDropped === true ? '"cookiesDropped":true,' : '') + (isLookAlike(result) ? '"fromRoute":true,' : '')
  return `${flags}"status":${status},"headers":${JSON.stringify(headers)}`
}

/** A route may pass on the error of another batch endpoint. A client must not take that as proof that nothing ran. */
function isLookAlike ({ status, errorCode, body }: CallResponse): boolean {
  return status >= 400 && errorCode === undefined && body.includes('"FST_BATCH_')
}

function valueOf ({ body }: CallResponse, kind: BodyKind): Pieces[number] {
  if (kind === 'json' || kind === 'none') return body
  return kind === 'binary' ? new Base64(body) : JSON.stringify(body.toString())
}
