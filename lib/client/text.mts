/** JSON as it arrived. It is bytes, except where a polyfill of `fetch` can only give text. */
export type RawJson = Uint8Array | string

const JSON_TYPE = /^(?:application\/|text\/|[^;]+\+)json\s*(?:;|$)/i
const OTHER_TEXT_TYPE = /^text\/|^[^;]*[/+](?:xml|x-www-form-urlencoded)\s*(?:;|$)/i

/** The decoder is created on first use, because React Native has no `TextDecoder` and never needs one. */
let decoder: InstanceType<typeof TextDecoder> | undefined

/** Keeps a byte-order mark, and throws if the bytes are not UTF-8. */
export function decodeUtf8 (data: RawJson): string {
  if (typeof data === 'string') return data
  decoder ??= new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
  return decoder.decode(data)
}

export function encodeUtf8 (text: string): Uint8Array {
  return new TextEncoder().encode(text)
}

export function isJsonType (contentType: string): boolean {
  return JSON_TYPE.test(contentType)
}

export function isTextType (contentType: string): boolean {
  return isJsonType(contentType) || OTHER_TEXT_TYPE.test(contentType)
}
