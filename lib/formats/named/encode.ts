import type { CallSpec } from '../../batch/call.js'
import type { Pieces } from '../../bytes.js'
import type { Result } from '../../dispatch/result.js'
import { JSON_TYPE } from '../../media-type.js'
import { bodyKindOf, type BodyKind } from '../shared/body-kind.js'
import type { Encoded } from '../format.js'

const LINE_FEED = 0x0a
const CARRIAGE_RETURN = 0x0d

const BODY_KEYS: Record<BodyKind, string> = {
  none: '',
  json: ',"body":',
  text: ',"body":',
  mislabelled: ',"encoding":"text","body":',
  binary: ',"encoding":"base64","body":'
}

/** Written by hand: JSON bodies are spliced in as bytes, and an object would reorder names such as "2". */
export function encodeResults (calls: readonly CallSpec[], results: readonly Result[], envelope: boolean): Encoded {
  const pieces: Pieces = []
  let before = '{'
  for (const [index, result] of results.entries()) {
    const kind = bodyKindOf(result)
    const key = `${before}${JSON.stringify(calls[index].name)}:`
    if (envelope) pieces.push(`${key}{${headOf(result, kind)}`, valueOf(result, kind))
    else pieces.push(key, kind === 'none' ? 'null' : valueOf(result, kind))
    before = envelope ? '},' : ','
  }
  pieces.push(calls.length === 0 ? '{}' : envelope ? '}}' : '}')
  return { contentType: JSON_TYPE, pieces }
}

export function encodeLine (name: string, result: Result): Pieces {
  const kind = bodyKindOf(result)
  return [
    `{"name":${JSON.stringify(name)},${headOf(result, kind)}`,
    kind === 'json' ? withoutLineBreaks(result.body) : valueOf(result, kind),
    '}\n'
  ]
}

function headOf (result: Result, kind: BodyKind): string {
  const { status, headers, cookiesDropped } = result
  const flags = (cookiesDropped === true ? '"cookiesDropped":true,' : '') + (isLookAlike(result) ? '"fromRoute":true,' : '')
  return `${flags}"status":${status},"headers":${JSON.stringify(headers)}${BODY_KEYS[kind]}`
}

/** A route may pass on the error of another batch endpoint. A client must not take that as proof that nothing ran. */
function isLookAlike ({ status, errorCode, body }: Result): boolean {
  return status >= 400 && errorCode === undefined && body.includes('"FST_BATCH_')
}

function valueOf ({ body }: Result, kind: BodyKind): string | Buffer {
  if (kind === 'json' || kind === 'none') return body
  return kind === 'binary' ? `"${body.toString('base64')}"` : JSON.stringify(body.toString())
}

/** In valid JSON a line break is only ever white space between tokens. */
function withoutLineBreaks (json: Buffer): Buffer {
  if (!json.includes(LINE_FEED) && !json.includes(CARRIAGE_RETURN)) return json
  return Buffer.from(json.toString('latin1').replace(/[\r\n]/g, ''), 'latin1')
}
