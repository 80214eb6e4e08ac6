// Writes a request as the JSON of one call, so that the route receives exactly the bytes that `fetch` would send.

import type { BatchCall } from '../../types/client.mjs'
import { toBase64 } from './base64.mjs'
import { isRead } from './call.mjs'
import { isKnownHttp1 } from './platform.mjs'
import { decodeUtf8, encodeUtf8, isJsonType, isTextType } from './text.mjs'

export interface EncodedCall {
  readonly json: string
  /** The length of `json` in bytes. */
  readonly size: number
}

/** The body as the caller passed it in `init`. It is `undefined` if the caller passed a `Request` that holds it. */
type GivenBody = RequestInit['body']

/** On HTTP/2, base64 makes a larger binary body slower in a batch than on its own. See docs/performance.md. */
const MAX_BINARY_BYTES = 64 * 1024

/**
 * Resolves to `undefined` if the body is larger than `maxBytes`, or would be faster on its own. Rejects if the body is
 * a stream, or a polyfill cannot give its bytes.
 */
export async function encodeCall (
  call: Pick<BatchCall, 'method' | 'url' | 'headers'>,
  request: Request,
  givenBody: GivenBody,
  maxBytes: number
): Promise<EncodedCall | undefined> {
  const withoutBody = JSON.stringify(call)
  const size = encodeUtf8(withoutBody).length
  if (isRead(request)) return { json: withoutBody, size }

  const contentType = request.headers.get('content-type') ?? ''
  const isBinary = typeof givenBody !== 'string' && !isTextType(contentType)
  // On HTTP/1.x a browser sends only six requests at once, so a batch is faster for large bodies too.
  const hasBinaryLimit = isBinary && !isKnownHttp1(new URL(request.url).origin)
  const bytes = await readBody(request, givenBody, hasBinaryLimit ? Math.min(maxBytes, MAX_BINARY_BYTES) : maxBytes)
  if (bytes === undefined) return
  if (bytes.length === 0 && !sendsZeroLength(request, givenBody)) return { json: withoutBody, size }

  const inlineJson = isJsonType(contentType) ? toInlineJson(bytes) : undefined
  const members = inlineJson === undefined ? ',"encoding":"base64","body":' : ',"body":'
  const value = inlineJson ?? `"${toBase64(bytes)}"`
  return {
    json: `${withoutBody.slice(0, -1)}${members}${value}}`,
    size: size + members.length + (inlineJson === undefined ? value.length : bytes.length)
  }
}

/** `fetch` sends `content-length: 0` for an empty body, and for a POST or PUT that has none. */
function sendsZeroLength ({ method, body }: Request, givenBody: GivenBody): boolean {
  return method === 'POST' || method === 'PUT' || (givenBody ?? body ?? null) !== null
}

/** Returns the body's text if it can stand in the batch as JSON and still reach the route byte for byte. */
function toInlineJson (bytes: Uint8Array): string | undefined {
  try {
    const text = decodeUtf8(bytes)
    JSON.parse(text)
    // White space around the value would be read as part of the batch.
    return text === text.trim() ? text : undefined
  } catch {
    return undefined
  }
}

async function readBody (request: Request, givenBody: GivenBody, maxBytes: number): Promise<Uint8Array | undefined> {
  // Strings, buffers and blobs tell their size, so a large one is turned down without being read.
  const { length, byteLength, size } = Object(givenBody) as Record<string, number | undefined>
  if ((byteLength ?? length ?? size ?? 0) > maxBytes) return
  // React Native takes a plain object as the description of a file to upload.
  if (givenBody?.constructor === Object) return

  if (typeof givenBody === 'string') return encodeUtf8(givenBody)
  // The bytes are copied, because the caller may reuse its buffer as soon as `fetch` has returned.
  if (givenBody instanceof Uint8Array) return new Uint8Array(givenBody)
  return await fitsWithin(request, maxBytes) ? new Uint8Array(await request.clone().arrayBuffer()) : undefined
}

/** Measures a copy of the body, and stops at the limit. Throws if the body is a stream that the caller made. */
async function fitsWithin (request: Request, maxBytes: number): Promise<boolean> {
  let copy = request.clone()
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  try {
    // Every body looks like a stream from outside, but a request in `no-cors` mode refuses one that really is.
    copy = new Request(copy, { method: 'POST', mode: 'no-cors' })
    reader = copy.body?.getReader()
    let size = 0
    while (size <= maxBytes) {
      const chunk = (await reader?.read())?.value
      if (chunk === undefined) return true
      size += chunk.length
    }
    return false
  } finally {
    // A copy that is left unread would buffer everything that the original sends.
    (reader ?? copy.body)?.cancel().catch(() => {})
  }
}
