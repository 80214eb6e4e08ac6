import type { BatchResult } from '../../types/wire.js'
import { JSON_TYPE } from './call.mjs'

/** A result whose body is still the text that the batch held. */
export interface RawResult extends BatchResult<string> {
  name?: string
}

/** The members of a JSON object, with their values as written. `JSON.parse` would round large integers. */
function * membersOf (json: string): Generator<[string, string]> {
  let key: string | undefined
  for (let at = 0, start = 0, depth = 0; at < json.length; at++) {
    const character = json[at]
    if (character === '"') {
      while (++at < json.length && json[at] !== '"') if (json[at] === '\\') at++
    } else if (character === '{' || character === '[') {
      if (++depth === 1) start = at + 1
    } else if (depth === 1 && character === ':') {
      key = JSON.parse(json.slice(start, at)) as string
      start = at + 1
    } else if (character === ',' ? depth === 1 : (character === '}' || character === ']') && --depth === 0) {
      if (key !== undefined) yield [key, json.slice(start, at)]
      start = at + 1
    }
  }
}

function parseResult (json: string): RawResult {
  return Object.fromEntries(
    Array.from(membersOf(json), ([key, value]) => [key, key === 'body' ? value : JSON.parse(value)])
  ) as RawResult
}

/** The results of a batch, each as soon as it has arrived. */
export async function * resultsOf (response: Response, streamed: boolean): AsyncGenerator<RawResult> {
  if (!streamed) {
    for (const [name, json] of membersOf(await response.text())) yield { ...parseResult(json), name }
    return
  }
  const reader = (response.body as ReadableStream<Uint8Array>).pipeThrough(new TextDecoderStream()).getReader()
  let partial = ''
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = read.value.split('\n')
    lines[0] = partial + lines[0]
    partial = lines.pop() as string
    yield * lines.map(parseResult)
  }
}

export function toResponse (result: RawResult, url: string): Response {
  const { status, headers } = result
  const response = new Response(status === 205 ? null : bytesOf(result), { status, headers })
  return withProperties(response, { url: url.split('#')[0], type: 'basic' })
}

/** Bytes, because for a string `Response` would invent a content type. */
function bytesOf ({ body, encoding, headers }: RawResult): Uint8Array | null {
  if (body === undefined) return null
  if (encoding === 'base64') return Uint8Array.from(atob(JSON.parse(body) as string), (byte) => byte.charCodeAt(0))
  const isText = encoding === 'text' || (body[0] === '"' && !JSON_TYPE.test(headers['content-type']))
  return new TextEncoder().encode(isText ? JSON.parse(body) as string : body)
}

/** Sets what only `fetch` itself can set on a response, and on its clones. */
export function withProperties (response: Response, properties: Partial<Response>): Response {
  const clone = response.clone.bind(response)
  const all = { ...properties, clone: () => withProperties(clone(), properties) }
  for (const [name, value] of Object.entries(all)) Object.defineProperty(response, name, { value, configurable: true })
  return response
}
