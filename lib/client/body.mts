import { toBase64 } from './base64.mjs'

export const JSON_TYPE = /^(application\/|text\/|[^;]+\+)json\s*(;|$)/i

/** Bytes, or text where a polyfill gives none. */
export type Json = Uint8Array | string

/** Keeps a byte-order mark, and throws on bytes that are not UTF-8. */
export const textOf = (json: Json): string =>
  typeof json === 'string' ? json : new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(json)

export const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text)

/** What a call's body adds to its JSON, and the bytes that takes. Throws for a body that a batch should not hold. */
export async function bodyFields (
  request: Request,
  given: RequestInit['body'],
  most: number
): Promise<[string, number]> {
  const { length, byteLength, size } = Object(given) as Record<string, number>
  // Decided before anything is read. A plain object is a file to React Native.
  if ((length ?? byteLength ?? size) > most || given?.constructor === Object) throw new TypeError()

  const isJson = JSON_TYPE.test(request.headers.get('content-type') as string)
  const bytes = typeof given === 'string'
    ? utf8(given)
    : given instanceof Uint8Array ? given : await readUpTo(request, most)
  if (!bytes.length) return ['', 0]
  try {
    // JSON is spliced in as it is, if that keeps every byte.
    const text = isJson ? textOf(bytes) : ''
    JSON.parse(text)
    if (text === text.trim()) return [`,"body":${text}`, bytes.length + 8]
  } catch {}
  const fields = `,"encoding":"base64","body":"${toBase64(bytes)}"`
  return [fields, fields.length]
}

async function readUpTo (request: Request, most: number): Promise<Uint8Array> {
  let copy = request.clone()
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  try {
    // Every body looks like a stream from outside, but a request in `no-cors` mode refuses one that really is.
    copy = new Request(copy, { method: 'POST', mode: 'no-cors' })
    reader = copy.body?.getReader()
    for (let chunk, size = 0; (chunk = (await reader?.read())?.value);) {
      if ((size += chunk.length) > most) throw new TypeError()
    }
    return new Uint8Array(await request.clone().arrayBuffer())
  } finally {
    // Unread, the copy would hold all that the original sends.
    (reader ?? copy.body)?.cancel().catch(() => {})
  }
}
